/* The closing pause's short cut for threads that sleep through it.
 *
 * The dirty-page query walks the page tables of every stack. But a thread that has been dormant since before the last
 * round has changed nothing, and other threads write only to its live frames. So when there are many such threads the
 * pause leaves their stacks out of the query and reads their few live bytes in place. */
#ifndef CORE_TRACE_IDLE_STACKS_H
#define CORE_TRACE_IDLE_STACKS_H

#include "core/base/base.h"

/* Most of a thread's static thread-local storage is kept spare for dlopen, and is not read until that is called. */
void idle_stacks_measure_tls(void);
void idle_stacks_expect_more_tls(void);

/* Before a round: notes which threads are idle. True if the short cut applies. */
bool idle_stacks_choose(void);

/* In the pause: closes every thread, marks from the stacks of those that are still idle, and visits, in address order,
 * the parts of `range` that are no such stack. */
void idle_stacks_close(void);
void idle_stacks_visit_rest(struct range range, struct range_visitor *visitor);

#endif
