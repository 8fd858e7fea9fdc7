/* Getting the collector its share of a crowded machine. Among a hundred busy threads the scheduler gives it a
 * hundredth, and they would dirty pages faster than it can read them. So while it asks for more, each thread that
 * allocates keeps to an equal part of the other processors, by sleeping. It would have waited about as long for its
 * turn anyway.
 *
 * Threads that do not allocate, and real-time ones, are left alone. */
#ifndef CORE_PACING_CROWDING_H
#define CORE_PACING_CROWDING_H

#include "core/base/base.h"

/* In quarters of a processor. */
enum share { SHARE_NONE = 0, SHARE_HALF = 2, SHARE_WHOLE = 4 };

/* For the collector. With SHARE_WHOLE it waits a little for the threads to give way. */
void crowding_claim(enum share share);
void crowding_after_fork(void);

/* For a thread's slow path. It may sleep, dormant. */
void crowding_give_way(void);
/* As in the latest claim: the busy threads for each processor, and at least one. */
size_t crowding_depth(void);

#endif
