/* For leak reports a stack counts only from its thread's stack pointer up: the frames of functions that have returned
 * nearly always hold the last copy of a leaked pointer.
 *
 * The stack pointers are known only in the closing pause. So the stacks are excluded whole until then, and the pause
 * reads their live parts. */
#ifndef PRELOAD_LEAKS_ROOTS_H
#define PRELOAD_LEAKS_ROOTS_H

#include "core/base/base.h"

/* For STEP_BEGIN and STEP_IN_PAUSE. */
bool live_stacks_begin(void);
bool live_stacks_close(void);

/* For a thread inside exit: the frames of exit itself lie over dead ones, and have gaps through which those show. */
void live_stacks_end_at_exit(void);

#endif
