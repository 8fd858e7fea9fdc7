/* Finishing a system call that our signal cut short, so that the program sees no EINTR and no short write.
 *
 * Calls made through a shim are never signalled. This is for the rest: glibc's internal calls and inline assembly. */
#ifndef CORE_THREADS_RESTART_H
#define CORE_THREADS_RESTART_H

#include "core/os/kernel.h"

#include <signal.h>

/* The kernel tells a handler everything about the interrupted call but its number. /proc has that. */
struct call_site {
    uintptr_t pc, sp;
    long number, first_argument;
};

/* Updates `site` if the thread is blocked in a call now. */
void restart_observe(pid_t tid, struct call_site *site);

struct unfinished_call {
    struct system_call rest;
    long done;   /* bytes already written */
    long number; /* of the call as the program made it */
};

/* True if the signal whose context this is ended a call that must go on, and no signal of the program's is waiting to
 * end it anyway. */
bool restart_find(const ucontext_t *context, const struct call_site *site, struct unfinished_call *call);
/* Makes the rest of the call, and puts the whole result in the context. `interruptions` counts the program's handlers.
 */
void restart_finish(const struct unfinished_call *call, ucontext_t *context, const _Atomic unsigned *interruptions);

/* For the program's handlers: an interruption by this signal is genuine, and restart_find must leave it. */
void restart_disown(ucontext_t *context);

#endif
