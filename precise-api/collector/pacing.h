/* When a precise cycle starts, and when threads help it. The heap may grow by `room` beyond what the last cycle traced.
 * A cycle starts early enough to end within that; a thread that allocates ahead of the tracing does some of it. */
#ifndef PRECISE_API_COLLECTOR_PACING_H
#define PRECISE_API_COLLECTOR_PACING_H

#include "core/base/base.h"

void pacing_init(void);

/* For a thread that has been granted cells. It may ask for a cycle or help with one, and never waits. */
void pacing_charge(size_t bytes);
/* The same for what typed objects own outside their heap. */
void pacing_charge_external(size_t bytes);
/* For an object that is given a finalizer, and so is taken to own what malloc has handed out since the last one. */
void pacing_charge_malloc_growth(void);
void pacing_set_growth(unsigned percent);
/* Has the caller a real-time policy? It takes a system call. */
bool pacing_is_real_time(void);
/* All bytes ever granted. */
uint64_t pacing_granted(void);

/* For the collector. */
void pacing_begin_marking(void);
/* With no processor to spare, a collector that traced would take whole time slices from some thread, and have the
 * scheduler shuffle them all. So while those that allocate can keep the schedule by helping, this sleeps and is true.
 */
bool pacing_stand_back(void);
void pacing_end_marking(void);
void pacing_end_cycle(size_t traced, size_t survived);
size_t pacing_room(void);
/* No cycle is under way after all: has one asked for soon. */
void pacing_rearm(void);

#endif
