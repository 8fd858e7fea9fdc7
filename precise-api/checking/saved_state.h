/* Telling the stacks and registers that the C library and the kernel keep in the program's memory from its own data.
 * Nobody says when they go out of use, so they are known by what they hold. For the collector. */
#ifndef PRECISE_API_CHECKING_SAVED_STATE_H
#define PRECISE_API_CHECKING_SAVED_STATE_H

#include "core/base/base.h"

/* Is the slot a register in a jmp_buf or a ucontext_t? */
bool saved_state_has_register(uintptr_t slot);

/* The frames' part of the thread's stack or signal stack in which the slot lies, or an empty range. The stack must end
 * by `end`. It is slow. */
struct range saved_state_stack_around(uintptr_t slot, uintptr_t end);

#endif
