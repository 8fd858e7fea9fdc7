/* The part of allocation that records where a block comes from: see core/heap/tags.h. */
#ifndef CORE_PROCESS_TAGGED_ALLOC_H
#define CORE_PROCESS_TAGGED_ALLOC_H

#include "core/sites/shortcuts.h"

/* Two sites may contend for one shortcut, and threads share them, so only one walk in this many leaves one. */
#define WALKS_PER_SHORTCUT 8

/* For a cursor that tags. `caller` is the frame that called malloc. 0 if the slow path must serve. */
static ALWAYS_INLINE uintptr_t tagged_take_quickly(struct cursor *cursor, struct frame caller)
{
    if (unlikely(cursor->batch <= 0 ||
                 (!load_relaxed(&cursor->at->free) && !cursor_step(cursor) && !cursor_advance(cursor))))
        return 0;
    site_tag site = site_by_shortcut(caller, cursor->cell_bytes);
    if (unlikely(site == NO_SITE))
        site = site_by_walk(caller, cursor->cell_bytes, cursor->batch % WALKS_PER_SHORTCUT == 0);
    return likely(site != NO_SITE) ? cursor_take_tagged(cursor, load_relaxed(&cursor->at->free), site) : 0;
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
