/* Work that falls due when an object is marked: an ephemeron's value waits for its key, and a fiber's stack for its
 * owner. Each waiter is looked at once, so a chain takes linear time in whatever order it is found.
 *
 * A slab that has waiters takes on a complex shape, which sends its objects down the tracer's slow path. The fast paths
 * therefore test for nothing. */
#ifndef PRECISE_API_COLLECTOR_WAITERS_H
#define PRECISE_API_COLLECTOR_WAITERS_H

#include "precise-api/heap/slab.h"

struct tracer;
typedef void waiter_function(struct tracer *tracer, uintptr_t subject);

/* For any tracer that has marked an object in an `awaited` slab. It takes constant time. */
void waiters_wake(struct object object);

/* The rest is for the collector, while no other thread is tracing. */

/* Has `function` called once the object at `address` is marked: at once if it is not white, or if there is no memory.
 */
void waiters_add(struct tracer *tracer, uintptr_t address, waiter_function *function, uintptr_t subject);
/* Calls those that have been woken. False if there were none. */
bool waiters_run(struct tracer *tracer);
/* Forgets them all. It must come before the sweep. */
void waiters_clear(void);

#endif
