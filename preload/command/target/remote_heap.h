/* The spans and sites of another process, copied while it runs. */
#ifndef PRELOAD_COMMAND_TARGET_REMOTE_HEAP_H
#define PRELOAD_COMMAND_TARGET_REMOTE_HEAP_H

#include "preload/command/target/peek.h"

#define MOST_SPAN_WORDS (BLOCK_BYTES / CELL_ALIGNMENT / 64)

struct remote_word {
    uint64_t allocated;
    struct tag_word tags; /* zero if the span has none */
};

struct remote_span {
    uintptr_t start;
    size_t cell_bytes, cells;
    bool is_malloc, is_snug;
    bool is_watched; /* reading it would pass for the program's use of a witness */
    struct remote_word *words;
};

struct remote_heap {
    struct window window;
    LIST_OF(struct remote_span) spans; /* those that have allocated cells, in address order */
};

struct remote_heap remote_heap_read(const struct peek *peek);
/* All zero if it cannot be read. */
void remote_site_read(const struct peek *peek, site_tag tag, struct site *site);

static inline bool remote_cell_is_allocated(const struct remote_span *span, size_t index)
{
    return span->words[index / 64].allocated >> index % 64 & 1;
}

static inline struct range remote_cell_range(const struct remote_span *span, size_t index)
{
    return range_of(span->start + index * span->cell_bytes, span->cell_bytes);
}

#endif
