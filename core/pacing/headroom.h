/* How much garbage the heap may hold while there is a leak. For the collector.
 *
 *   |---------- live data ----------|---- aim ----|
 *                                   |-------------- bound --------------|
 *
 * Cycles are timed for the aim, which is as near to the live data as a small share of one processor can keep it. The
 * faster the leak, the nearer it comes to the bound, and only that is enforced by slowing the program. */
#ifndef CORE_PACING_HEADROOM_H
#define CORE_PACING_HEADROOM_H

#include "core/base/base.h"

#define LEAST_HEADROOM (96 * MIB)

struct headroom {
    size_t room;      /* the most that the swept spaces can hold before some limit is reached */
    size_t live;      /* as the last trace found it */
    size_t kept;      /* of that, garbage that no verdict allows to be reclaimed */
    size_t untouched; /* allocated bytes that have no pages, and so earn no headroom */
    size_t turnover;  /* what the program leaks in the time that it takes to find and reclaim a batch */
};
INTERNAL struct headroom headroom;

/* The large cells that have been allocated since the last trace began. A cycle spares them all, though most may be
 * dead, and a few of them can outweigh the live data. So they do not count as live until the next. */
size_t headroom_young_large_bytes(void);

/* Brings `room` and `untouched` up to date. */
void headroom_learn_limits(void);
/* A step of growth from `from`, cut down to what the limits allow. */
size_t headroom_within_room(size_t step, size_t from);

/* The bound by the live data alone, and whether that is the least that it can be. */
size_t headroom_whole(void);
bool headroom_is_least(void);
/* What the kept garbage and the limits leave of it. */
size_t headroom_bound(void);
size_t headroom_aim(void);

/* Is the leak so slow that the collector keeps within the bound with time to spare? */
bool headroom_is_ample(void);

/* The same two for a trial, to which kept garbage is not yet settled. */
size_t headroom_trial_bound(void);
size_t headroom_trial_aim(void);

#endif
