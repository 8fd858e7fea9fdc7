/* Allocation. A thread is granted a run of zeroed, black cells from a slab that it alone holds, and the inline rtgc_new
 * hands them out in order. Nothing here takes a lock, and only an allocation at the heap limit waits. */
#ifndef PRECISE_API_COLLECTOR_ALLOCATE_H
#define PRECISE_API_COLLECTOR_ALLOCATE_H

#include "precise-api/heap/bin.h"

/* A zeroed object of at least `bytes` bytes, in the core's size classes. NULL at the heap limit, after a full
 * collection. Not for the collector's thread. */
void *kind_new(struct kind *kind, size_t bytes);
/* The same for a cell of the bin. */
void *bin_new(struct bin *bin);
/* The same for a plain object of the type, and for one with `extra` bytes after it. */
void *type_new(const rtgc_type *type);
void *type_new_flex(const rtgc_type *type, size_t extra);
void *type_new_vector(const rtgc_type *type, size_t length);
/* The same for bytes with no references. */
void *data_new(size_t bytes);

/* For the collector. These allocations neither pace nor collect. */
uintptr_t collector_new(struct kind *kind, size_t bytes);
uintptr_t collector_new_in(struct bin *bin);

#endif
