/* The malloc family's fast paths, which operator new and delete share. */
#ifndef PRELOAD_MALLOC_MALLOC_H
#define PRELOAD_MALLOC_MALLOC_H

#include "core/process/alloc.h"

/* A fast path that straddles fewer cache lines is fetched sooner. */
#define FAST_PATH __attribute__((aligned(CACHE_LINE)))

/* Each sets errno if it returns NULL. */
void *malloc_slowly(size_t bytes);
void *malloc_aligned(size_t bytes, size_t alignment);
void free_outside_heap(void *block);

/* False if the slow path must serve. */
static ALWAYS_INLINE bool malloc_quickly(size_t bytes, void **block)
{
    if (unlikely(bytes > LARGEST_OWN_SLOT) && unlikely(bytes > LARGEST_SNUG))
        return false;
    const struct cursor *cursor = malloc_cursor(bytes);
    const uint64_t free = cursor_free_cells(cursor);
    if (unlikely(!free))
        return false;
    *block = (void *)cursor_take(cursor, free);
    return true;
}

static ALWAYS_INLINE void free_block(void *block)
{
    if (likely((uintptr_t)block - heap.base < load_plainly(&heap.size)))
        free_in_heap((uintptr_t)block);
    else if (block)
        free_outside_heap(block);
}

#endif
