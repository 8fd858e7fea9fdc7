/* Allocating and freeing cells: the fast paths, and the slow paths behind them. Nothing here touches errno. */
#ifndef CORE_PROCESS_ALLOC_H
#define CORE_PROCESS_ALLOC_H

#include "core/heap/snug.h"
#include "core/threads/thread.h"

struct alloc_request {
    enum space space;
    size_t bytes;     /* the cell will have at least one more, unless it is snug */
    size_t alignment; /* a power of two; 0 for CELL_ALIGNMENT */
    bool zeroed;
};

/* From this size on, a cell is cleared with an eye to its pages. */
#define CLEARED_SPARINGLY_FROM (8 * KIB)

/* Any request, from any thread at any time. Collects if it must. Returns 0 if the memory cannot be had. */
uintptr_t alloc_cell(struct alloc_request request);

/* The same with no collecting. */
uintptr_t alloc_once(const struct alloc_request *request);

/* Keeps gcc from working the address out afresh for each field. */
static ALWAYS_INLINE void *in_one_register(void *pointer)
{
    __asm__("" : "+r"(pointer));
    return pointer;
}

/* The calling thread's cursor for a malloc of up to LARGEST_SNUG bytes. */
static ALWAYS_INLINE struct cursor *malloc_cursor(size_t bytes)
{
    return in_one_register(&this_thread.malloc_heap->cursors[malloc_class(bytes)]);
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

/* These take the index modulo 64. gcc would make a mask, in twice as many instructions. */
static ALWAYS_INLINE bool has_bit(uint64_t bits, size_t index)
{
    bool set;
    __asm__("btq %2, %1" : "=@ccc"(set) : "r"(bits), "r"(index));
    return set;
}

static ALWAYS_INLINE uint64_t with_bit(uint64_t bits, size_t index)
{
    __asm__("btsq %1, %0" : "+r"(bits) : "r"(index) : "cc");
    return bits;
}

/* Frees the malloc block at `address`, which is in the heap, or hands it to `slowly`. */
static ALWAYS_INLINE void free_in_heap_or(uintptr_t address, void (*slowly)(uintptr_t address))
{
    struct span *span = entry_span(block_entry_at(address - heap.base));
    if (likely(span && load_plainly(&span->key) == (uintptr_t)this_thread.malloc_heap)) {
        const struct division index = divide_by_cell(address - load_plainly(&span->start), span->reciprocal);
        /* The quotient is small, since the span is not large. */
        if (likely(index.exact && (uint32_t)index.quotient < span->cells)) {
            struct cell_bits *word = in_one_register(&span->bits[index.quotient / 64]);
            const uint64_t free = load_plainly(&word->free);
            if (likely(!has_bit(free | load_plainly(&word->returned), index.quotient))) {
                store_relaxed(&word->free, with_bit(free, index.quotient));
                /* Until here a pause must see the cell as reachable, or it would go on probation. */
                keep_visible(address);
                if (unlikely(--span->countdown == 0))
                    local_heap_reconsider(this_thread.malloc_heap, span);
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
