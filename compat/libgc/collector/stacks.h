/* Where the program's threads have their frames. A runtime with fibers takes a stack out of the roots as it switches to
 * it, because libgc scans the running stack anyway. For the collector. */
#ifndef COMPAT_LIBGC_COLLECTOR_STACKS_H
#define COMPAT_LIBGC_COLLECTOR_STACKS_H

#include "core/base/base.h"

/* Does `range` overlap a thread's own stack? */
bool gc_stacks_overlap(struct range range);
/* In the pause: shows the parts of `range` that may hold frames of threads that are on other stacks than their own.
 * Some are empty. */
void gc_stacks_visit_frames(struct range range, void (*visit)(struct range frames));

#endif
