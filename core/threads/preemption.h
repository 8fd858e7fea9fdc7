/* Keeping a thread that cannot get a processor from holding up the others.
 *
 * Its registers are in the kernel, and only a signal would bring them out before it runs on. None may be sent, since
 * it may have been pre-empted inside a system call (summons.h). So the cycle has to wait for it. But once a thread has
 * cost a pause in this way, the others are not stopped again until it is running, or has stopped by invitation. For the
 * collector. */
#ifndef CORE_THREADS_PREEMPTION_H
#define CORE_THREADS_PREEMPTION_H

#include "core/base/base.h"

/* After a pause that a few threads have missed: remembers those of them that are waiting for a processor. */
void preemption_note_laggards(void);
/* Before a pause: makes laggards of the remembered threads that are waiting again, and forgets those that run. False if
 * none is waiting. */
bool preemption_find_laggards(void);

#endif
