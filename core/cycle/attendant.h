/* Work for the collector's thread between its jobs, by a layer above: answering the rtgc command. It is done only on a
 * thread that has a table of descriptors of its own. */
#ifndef CORE_CYCLE_ATTENDANT_H
#define CORE_CYCLE_ATTENDANT_H

#include "core/base/base.h"

/* It is told if the thread is another than at its last call, and returns true if it wants to be called again soon. */
typedef bool (*attendant_function)(bool is_new_thread);
void attendant_set(attendant_function attend);

/* For the collector: as its thread starts, if it has such a table. */
void attendant_admit(void);
/* For the collector: calls it if that is due, and returns for how long the collector may rest. */
nanoseconds attendant_call(nanoseconds usual_rest);

#endif
