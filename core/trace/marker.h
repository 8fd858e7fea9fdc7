/* The conservative marker. It reads the heap while the program changes it; the back end makes up for what it misses.
 *
 * Work is a stack of address ranges that are still to be scanned. It is taken in batches, each prefetched while the one
 * before is scanned, and the mark words of a batch's pointers are prefetched before any is tested. */
#ifndef CORE_TRACE_MARKER_H
#define CORE_TRACE_MARKER_H

#include "core/os/filter.h"
#include "core/os/memory.h"
#include "core/trace/plan.h"

#define MARKER_BATCH_RANGES 64
#define MARKER_BATCH_BYTES (8 * KIB)
#define MARKER_CHUNK_BYTES (16 * KIB)
#define MARKER_PACKET_RANGES 256
#define MARKER_ENDS_AT_ONCE 256
#define MARKER_NOT_READING UINT64_MAX

struct marker {
    struct range_visitor pusher; /* pushes what it visits, less the exclusions */
    struct range_visitor whole_pusher;
    struct plan plan; /* of the cycle that it marks for */
    struct region stack;
    size_t bottom, top;
    size_t scanned;                            /* bytes of the heap, ever */
    size_t shaded;                             /* the same for the cells that it has marked and queued, whole */
    bool shared;                               /* other markers are at work, so marks are set atomically */
    _Atomic uint64_t guard_seen;               /* the last guard_generation it has seen, or MARKER_NOT_READING */
    struct range packet[MARKER_PACKET_RANGES]; /* see markers.h; here because a marker's memory is no root */
    uintptr_t last_bytes[MARKER_ENDS_AT_ONCE]; /* of the snug cells whose ends have been found */
    uintptr_t found[MARKER_BATCH_BYTES + MARKER_CHUNK_BYTES + ADDRESS_BYTES + FILTER_SLACK];
};

struct marking {
    filter_kernel filter;
    size_t stack_limit;      /* in ranges; beyond it work is dropped and made up for by a rescan */
    _Atomic bool overflowed; /* some marked cells have not been scanned */
    _Atomic bool failed;     /* some memory could not be read, so the marks prove nothing */
    /* Passes on the parts of `cells`, in one TRACE_DESCRIBED span, that may hold pointers. Any marker calls it. */
    void (*describe)(struct range cells, struct range_visitor *visitor);
};
INTERNAL struct marking marking;

/* NULL if there is no memory. */
struct marker *marker_create(void);

/* Marks what these bytes point to, now. They must be safe to read. */
void marker_scan(struct marker *marker, struct range bytes);
void marker_mark(struct marker *marker, uintptr_t address);
/* Queues heap memory for scanning. */
void marker_push(struct marker *marker, struct range bytes);
/* The same for whole cells, whose pages may be mostly untouched. */
void marker_push_cells(struct marker *marker, struct range cells);
/* Queues those parts of marked cells, root cells and inclusions that these heap pages hold. */
void marker_rescan(struct marker *marker, struct range pages);
/* The same selection for any visitor. */
void heap_visit_black(struct plan plan, struct range pages, struct range_visitor *visitor);
size_t heap_black_bytes(struct plan plan, struct range pages);

/* Works until the stack is empty or about `batches` batches are done. */
void marker_work(struct marker *marker, size_t batches);

static inline size_t marker_backlog(const struct marker *marker)
{
    return marker->top - marker->bottom;
}

static inline struct range *marker_items(const struct marker *marker)
{
    return (struct range *)marker->stack.start;
}

/* Drops any work, and returns the stack's pages to the kernel. */
void marker_reset(struct marker *marker);

#endif
