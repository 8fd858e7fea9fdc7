/* What the collector's thread does: it picks the next job, be that a cycle or a chore, and rests when there is none. */
#ifndef CORE_CYCLE_COLLECTOR_H
#define CORE_CYCLE_COLLECTOR_H

#include "core/base/base.h"

/* `after_fork` is the hook of that name in collector_thread.h. */
void collector_init(void (*after_fork)(void));
void collector_after_fork(void);

/* Collects from start to finish and returns when that is done or has proved impossible. The caller is dormant. */
void collector_collect(void);
/* From now on collector_collect waits by this, in place of thread_wait. */
typedef void (*collector_waiter)(_Atomic uint32_t *word, uint32_t expected, nanoseconds deadline);
void collector_set_waiter(collector_waiter wait);
/* Is a thread in collector_collect? */
bool collector_is_awaited(void);

#endif
