/* Reads memory that is not ours to trust: it may be unmapped, protected or truncated at any moment. The kernel copies
 * it, many ranges to a call, and the copy is scanned. Cells that are not guarded are copied without its help. */
#ifndef CORE_TRACE_READER_H
#define CORE_TRACE_READER_H

#include "core/os/pages.h"

#define READER_BYTES (128 * KIB)

enum reading {
    READING_ROOTS,    /* leaves out the heap and its metadata */
    READING_OVERLAYS, /* mappings that the program has put over cells */
    READING_CELLS,
};

struct reader {
    /* Reads the pages that it visits. */
    struct range_visitor visitor;
    /* `copy` holds what was at `origin`. */
    void (*consume)(struct reader *self, struct range copy, uintptr_t origin);
    enum reading reading;
    bool margins; /* the pages next to a visited range may hold the other half of an unaligned pointer */
    size_t count, bytes;
    struct range ranges[PAGES_MOST_RANGES];
    bool only_cells; /* so far in `ranges` */
    _Alignas(CACHE_LINE) uint8_t buffer[READER_BYTES];
};

/* The collector's one reader, emptied and set to mark what it reads. NULL if there is no memory. */
struct reader *reader_begin(void);
/* Reads pages of the kernel's own at once, with pages_copy_as_program. */
bool reader_read_as_program(struct reader *reader, struct range pages);
/* Finishes what has been visited. On failure it sets `marking.failed`. */
void reader_flush(struct reader *reader);

#endif
