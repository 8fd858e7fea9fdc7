/* Which processors the collector runs on. With one to spare the scheduler finds it. With none, it would take turns at
 * interrupting every thread, so it is kept to the processors of the threads that allocate and leaves the others alone.
 */
#ifndef CORE_OS_PLACEMENT_H
#define CORE_OS_PLACEMENT_H

#include "core/base/base.h"

/* For a thread of the program, now and then as it allocates. */
void placement_note_allocation(void);

/* On the whole machine, the caller included. 0 if that is not known. */
size_t placement_runnable_tasks(void);

/* For the collector, before a cycle. `awake` is the number of the program's threads that are not dormant. True
 * if there is no processor to spare. */
bool placement_review(size_t awake);

#endif
