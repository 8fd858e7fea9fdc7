/* libgc's allocation lock.
 *
 * The collector holds it through each closing pause. If there are links it keeps it until they are cleared, so a thread
 * that reads a link under the lock cannot bring back an object that has been found dead. */
#ifndef COMPAT_LIBGC_COLLECTOR_LOCK_H
#define COMPAT_LIBGC_COLLECTOR_LOCK_H

#include "core/base/base.h"

/* For the program's threads, which wait dormant. */
void gc_lock(void);
void gc_unlock(void);
/* Takes the lock at a time when no cycle is between its pause and its choice of finalizers. */
void gc_lock_between_cycles(void);

/* For the collector. False at the deadline, or if it is interrupted. */
bool gc_collector_lock(nanoseconds deadline);
/* These enclose the time from a pause that has held to the choice of finalizers. The second may be repeated. */
void gc_collector_begin_selection(void);
void gc_collector_end_selection(void);

void gc_lock_after_fork(void);

#endif
