/* The collector's side of fibers.h. A fiber that has an owner is scanned only once that is marked, and is forgotten
 * when it dies. Any other is a root until it ends or its memory is freed. */
#ifndef PRECISE_API_STACKS_FIBER_PASS_H
#define PRECISE_API_STACKS_FIBER_PASS_H

#include "precise-api/collector/tracer.h"
#include "precise-api/stacks/scan.h"

/* After the handshake of `round`. */
void fibers_pass(const struct stack_scan *scan, uint64_t round);

/* Makes loads take the slow path from the running fibers' stacks, and from those that are still to be scanned and may
 * be freed unannounced. */
void fibers_watch(void);

/* With the roots, before any tracing: has each fiber whose owner is white scanned when that is marked. */
void fibers_await_owners(struct tracer *tracer);

/* Before the sweep. Returns the bytes of stack that this cycle has read. */
size_t fibers_bury_dead(void);

#endif
