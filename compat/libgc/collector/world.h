/* Stopping the program's threads for as long as its own code needs that: a firm pause from which one is excused. */
#ifndef COMPAT_LIBGC_COLLECTOR_WORLD_H
#define COMPAT_LIBGC_COLLECTOR_WORLD_H

#include "core/base/base.h"

/* See bridge.h. */
bool gc_stop_world(void);
void gc_start_world(void);
void gc_visit_stopped_threads(void (*visit)(uintptr_t thread));

/* The rest is for the collector. */

/* Between cycles: does for a thread in gc_stop_world what it asks, if there is one. */
void gc_world_serve(void);

/* With a host and the lock. Between these the pause is firm, and errands may be sent. The first makes the closing pause
 * firm if that is holding, and otherwise begins a pause if `anew`. The time in between is not taken from the budget. */
bool gc_world_hold(bool anew);
void gc_world_release(void);

void gc_world_after_fork(void);

#endif
