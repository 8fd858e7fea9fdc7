/* Allocation under RTGC_LEAKS=report. No thread has a `malloc_heap` then, so every request takes the slow path and
 * comes here. A sample of the blocks goes to SPACE_SAMPLED, each with a note of where it came from; `free` needs to
 * know nothing about that. */
#ifndef PRELOAD_LEAKS_SAMPLE_H
#define PRELOAD_LEAKS_SAMPLE_H

#include "core/base/settings.h"

static inline bool leaks_are_reported(void)
{
    return settings.leaks == LEAKS_REPORT;
}

/* As alloc_cell. */
uintptr_t sample_allocate(size_t bytes, size_t alignment, bool zeroed);
/* The fast path. `slowly` must lead to sample_allocate. */
void *sample_malloc(size_t bytes, void *(*slowly)(size_t bytes));
/* realloc has made this block `bytes` long. */
void sample_resize(uintptr_t block, size_t bytes);

#endif
