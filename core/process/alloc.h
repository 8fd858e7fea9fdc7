/* Allocating and freeing cells: the fast paths, and the slow paths behind them. Nothing here touches errno. */
#ifndef CORE_PROCESS_ALLOC_H
#define CORE_PROCESS_ALLOC_H

#include "core/threads/thread.h"

struct alloc_request {
    enum space space;
    size_t bytes;     /* the cell will have at least one more */
    size_t alignment; /* a power of two; 0 for CELL_ALIGNMENT */
    bool zeroed;
};

/* Any request, from any thread at any time. Collects if it must. Returns 0 if the memory cannot be had. */
uintptr_t alloc_cell(struct alloc_request request);

/* The same with no collecting. */
uintptr_t alloc_once(const struct alloc_request *request);

/* The calling thread's cursor for a malloc of fewer than LARGEST_CELL bytes. */
static ALWAYS_INLINE struct cursor *malloc_cursor(size_t bytes)
{
    return &this_thread.malloc_heap->cursors[likely(bytes < 256) ? bytes / CELL_ALIGNMENT : size_class_above(bytes)];
}

/* The allocated cell that starts at `address`, which is in the heap. Aborts, naming `caller`, if there is none. A call
 * shows that the program still knew the address, so if the cell is on probation it acquits the site, or under
 * RTGC_LEAKS=reclaim ends reclaiming. */
struct cell alloc_find(uintptr_t address, const char *caller);

/* Frees a cell from alloc_find. */
void free_cell(struct cell cell);
/* free_cell(alloc_find(address)), for whatever the fast path turns down. */
void free_slowly(uintptr_t address);

/* Makes the cell of a large span hold more than `bytes` where it is, if it can. */
bool resize_large(struct span *span, size_t bytes);

/* Frees the malloc block at `address`, which is in the heap, or hands it to `slowly`. */
static ALWAYS_INLINE void free_in_heap_or(uintptr_t address, void (*slowly)(uintptr_t address))
{
    struct local_heap *local = this_thread.malloc_heap;
    struct span *span = entry_span(block_entry_at(address - heap.base));
    if (likely(span && load_relaxed(&span->key) == (uintptr_t)local)) {
        const struct division index = divide_by_cell(address - load_relaxed(&span->start), span->reciprocal);
        if (likely(index.exact && index.quotient < span->cells)) {
            struct cell_bits *word = &span->bits[index.quotient / 64];
            const uint64_t free = load_relaxed(&word->free);
            const uint64_t bit = (uint64_t)1 << (index.quotient % 64);
            if (likely(!((free | load_relaxed(&word->returned)) & bit))) {
                store_relaxed(&word->free, free | bit);
                /* Until here a pause must see the cell as reachable, or it would go on probation. */
                keep_visible(address);
                if (unlikely(--span->countdown == 0))
                    local_heap_reconsider(local, span);
                return;
            }
        }
    }
    slowly(address);
}

static ALWAYS_INLINE void free_in_heap(uintptr_t address)
{
    free_in_heap_or(address, free_slowly);
}

/* Returns to the kernel all that the calling thread can. True if there was something. */
bool alloc_trim(void);

#endif
