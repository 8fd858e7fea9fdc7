/* Allocation. A thread is granted a run of zeroed, black cells from a slab that it alone holds, and the inline rtgc_new
 * hands them out in order. Nothing here takes a lock, and only an allocation at the heap limit waits. */
#ifndef PRECISE_ALLOCATE_H
#define PRECISE_ALLOCATE_H

#include "precise-api/kind.h"

/* It stays with a thread record, so a new thread carries on in the slabs of the one before. */
struct mutator {
    bool has_waited; /* it has sat through a cycle at the heap limit, and may use what is reserved */
    size_t unbooked; /* bytes granted since the pacer last heard */
    /* By bin. While `end` is not zero the thread holds the slab that the run was in. */
    _Alignas(CACHE_LINE) rtgc_run_ runs[MAX_BINS];
};

void allocate_init(void);
void allocate_after_fork(void);

/* Lets go of the calling thread's slabs. */
void allocate_let_go(void);

/* A thread that waits at the heap limit reserves what it needs. New slabs leave that for threads that have waited. */
void allocate_reserve(size_t bytes);
void allocate_unreserve(size_t bytes);
bool allocate_has_waiters(void);
struct slab *allocate_slab(bool has_waited, struct slab_request request);

/* For the collector. These allocations neither pace nor collect. */
uintptr_t collector_new(struct kind *kind, size_t bytes);
uintptr_t collector_new_in(struct bin *bin);
/* Lets go of the collector's slabs, and those of threads that have ended. It must come before the next marking. */
void collector_let_go(void);

#endif
