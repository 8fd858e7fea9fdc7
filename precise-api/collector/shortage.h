/* Finding memory at the heap limit, by collecting and compacting. */
#ifndef PRECISE_API_COLLECTOR_SHORTAGE_H
#define PRECISE_API_COLLECTOR_SHORTAGE_H

#include "core/process/alloc.h"
#include "precise-api/heap/slab.h"

/* A thread that waits at the heap limit reserves what it needs. New slabs leave that for threads that have waited. */
void shortage_reserve(size_t bytes);
void shortage_unreserve(size_t bytes);
bool shortage_has_waiters(void);
struct slab *shortage_create_slab(bool has_waited, struct slab_request request);
void shortage_after_fork(void);

/* An allocation's efforts to find memory at the heap limit. Start with zeros. */
struct shortage {
    unsigned attempts;
    bool waited;                 /* for some cycle to end */
    uint64_t granted, finalized; /* as it last saw them */
    unsigned finalizer_rounds;
};

/* Collects, harder with each call. False when trying again would be no use. */
bool shortage_make_room(struct shortage *shortage);

/* For a malloc at the limit: see core/heap/client.h. */
uintptr_t shortage_allocate_untyped(const struct alloc_request *request);

/* For a thread that is about to wait for a full collection. */
void precise_prepare_to_collect(void);
/* A full collection with a round of moving, after which all idle pages are given back. */
void precise_compact(void);

#endif
