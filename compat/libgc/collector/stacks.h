/* Where the program's threads have their frames. A runtime with fibers takes a stack out of the roots as it switches to
 * it, because libgc scans the running stack anyway. For the collector. */
#ifndef COMPAT_LIBGC_COLLECTOR_STACKS_H
#define COMPAT_LIBGC_COLLECTOR_STACKS_H

#include "core/base/base.h"

/* Does `range` overlap a thread's own stack, or hold the stack pointer of a dormant thread? */
bool gc_stacks_overlap(struct range range);
/* In the pause: might any frame of a thread lie in `range`? In doubt it might. */
bool gc_stacks_may_reach(struct range range);

#endif
