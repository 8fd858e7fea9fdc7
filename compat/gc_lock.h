/* libgc's allocation lock, and the moments at which its programs expect a collection.
 *
 * The collector holds the lock through each closing pause. If there are links it keeps it until they are cleared, so a
 * thread that reads a link under the lock cannot bring back an object that has been found dead.
 *
 * libgc collects only inside its own calls. Between them, a program with one thread may read links without the lock or
 * keep pointers only in atomic memory. So with one thread, or when there are links, the pause also needs a host: a
 * thread inside such a call, which stays until the pause is over and the links are cleared.
 *
 *   open --the collector finds no host--> wanting --a thread allocates--> closed --links cleared, or no pause--> open
 */
#ifndef COMPAT_GC_LOCK_H
#define COMPAT_GC_LOCK_H

#include "core/base/base.h"

/* For the program's threads, which wait dormant. */
void gc_lock(void);
void gc_unlock(void);

/* Between these the calling thread is a host. It must not hold the lock. */
void gc_host_enter(void);
void gc_host_leave(void);
/* Is a host for a moment, if the collector wants one. */
void gc_host_if_wanted(void);

/* For the collector. Each is false at the deadline, or if it is interrupted. */
bool gc_collector_lock(nanoseconds deadline);
/* With the lock held. False if there is no host now; one is then asked for. */
bool gc_collector_keep_host(void);
void gc_collector_await_host(void);
void gc_collector_release_host(void);

void gc_lock_after_fork(void);

#endif
