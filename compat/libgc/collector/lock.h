/* libgc's allocation lock, and the moments at which its programs expect a collection.
 *
 * The collector holds the lock through each closing pause. If there are links it keeps it until they are cleared, so a
 * thread that reads a link under the lock cannot bring back an object that has been found dead.
 *
 * libgc collects only inside its own calls. Between them, a program with one thread may read links without the lock or
 * keep pointers only in atomic memory. So with one thread, or when there are links, the pause also needs a thread
 * at a safepoint: inside such a call, where it stays until the pause is over and the links are cleared.
 *
 *   open --none is at a safepoint--> wanting --a thread allocates--> closed --links cleared, or no pause--> open
 */
#ifndef COMPAT_LIBGC_COLLECTOR_LOCK_H
#define COMPAT_LIBGC_COLLECTOR_LOCK_H

#include "core/base/base.h"

/* For the program's threads, which wait dormant. */
void gc_lock(void);
void gc_unlock(void);
/* Takes the lock at a time when no cycle is between its pause and its choice of finalizers. */
void gc_lock_between_cycles(void);

/* Between these the calling thread is at a safepoint. It must not hold the lock. */
void gc_safepoint_enter(void);
void gc_safepoint_leave(void);
/* Stops at a safepoint for a moment, if the collector wants one. */
void gc_safepoint_poll(void);

/* For the collector. Each is false at the deadline, or if it is interrupted. */
bool gc_collector_lock(nanoseconds deadline);
/* With the lock held. False if no thread is at a safepoint now; one is then asked for. */
bool gc_collector_hold_safepoint(void);
void gc_collector_await_safepoint(void);
void gc_collector_release_safepoint(void);
/* These enclose the time from a pause that has held to the choice of finalizers. The second may be repeated. */
void gc_collector_begin_selection(void);
void gc_collector_end_selection(void);

void gc_lock_after_fork(void);

#endif
