/* Which signal stack the kernel has for a thread: ours, or the program's.
 *
 *   PRETENDED --a handler starts on the program's stack--> LENT
 *       ^                                                   |
 *       +---------it returns, jumps out or throws-----------+
 *
 * A program that expects no signal may free its signal stack, or return from the function that holds it, without
 * telling the kernel. So while that stack is PRETENDED the kernel has ours, and the frames of the program's handlers
 * are moved across. While it is LENT the kernel has the program's, for handlers that ask it directly where they are, as
 * Go's do. Our signal is blocked then, because a signal stack is sized for the program's handler alone. */
#ifndef CORE_THREADS_SIGNAL_STACK_H
#define CORE_THREADS_SIGNAL_STACK_H

#include "core/signals/our_signal.h"

#include <signal.h>

/* The kernel has just accepted `given` from the program. Puts ours back in its place. */
void signal_stack_pretend(const stack_t *given);

/* Turns what the kernel said of the caller's signal stack into what the program is to see. */
void signal_stack_disguise(stack_t *reported);

/* Where a frame that the kernel has put on our signal stack would have ended without it; 0 to leave it there. `sp` is
 * that of the interrupted code. */
uintptr_t signal_stack_place_owed(struct range frame, uintptr_t sp);

/* Calls one of the program's handlers, whose frame is in its final place. May return with all signals blocked. */
void signal_stack_run(int number, siginfo_t *info, ucontext_t *context, handler_function handler);

/* The program's signal stack that `sp` is in, or an empty range. */
struct range signal_stack_around(uintptr_t sp);

/* For a thread that is about to jump to a frame with this stack pointer. */
void signal_stack_before_jump(uintptr_t target);

#endif
