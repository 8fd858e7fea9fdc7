/* The part of allocation that records where a block comes from: see core/heap/tags.h. */
#ifndef CORE_PROCESS_TAGGED_ALLOC_H
#define CORE_PROCESS_TAGGED_ALLOC_H

#include "core/sites/sites.h"

/* For a cursor that tags. `caller` is the frame that called malloc. 0 if the slow path must serve. */
static ALWAYS_INLINE uintptr_t tagged_take_quickly(struct cursor *cursor, struct frame caller)
{
    const uint64_t free = load_relaxed(&cursor->at->free);
    if (unlikely(!free || cursor->batch <= 0))
        return 0;
    const site_tag site = site_of_quickly(caller);
    if (unlikely(site == NO_SITE || load_relaxed(&site_at(site)->odds)))
        return 0;
    return cursor_take_tagged(cursor, free, site);
}

/* A random length for a cursor's next batch. The allocation that begins it stands for all of it. */
size_t tagged_batch_length(size_t cell_bytes);

/* Should this allocation become a witness? One that begins a batch may be sampled because its site is large. */
bool witness_is_ordered(site_tag site);
bool witness_is_sampled(site_tag site, size_t cell_bytes);
/* A cell alone in a new span, not yet handed out. Its span is NULL if there is no memory. */
struct cell witness_allocate(enum space space, unsigned class);
/* The program has freed it, so another is wanted. */
void witness_note_free(struct cell cell);

/* Tags the one cell of a large or solitary span, which was asked to hold `bytes`. */
void tag_sole_cell(struct cell cell, site_tag site, size_t bytes);

#endif
