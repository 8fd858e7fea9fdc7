/* Finishing a system call that our signal cut short, so that the program sees no EINTR and no short transfer.
 *
 * Calls made through a shim are never signalled. This is for the rest: glibc's internal calls and inline assembly. The
 * handler makes the rest of the call itself, so the thread is dormant meanwhile and is not signalled again.
 *
 * Since version 2.41 glibc cancels a thread only if it finds it at its own system call instruction. So its signal is
 * held back until the handler has returned to the program's call, and our pthread_cancel tells the handler to. */
#ifndef CORE_SIGNALS_RESTART_H
#define CORE_SIGNALS_RESTART_H

#include "core/signals/blocked.h"

#include <signal.h>

/* Only the thread itself changes these. */
struct restart {
    _Atomic unsigned signals;       /* handlers that it has ever entered, ours among them */
    _Atomic unsigned interruptions; /* those of them that were not ours */
    _Atomic bool holds_cancellation;
};

/* Would the call come out the same if it were interrupted now? The kernel restarts some of these by itself. */
bool restart_can_finish(const struct blocked_call *seen);
/* Supposing that the thread was in the call `seen`: is this that call's context, and has it ended too soon? */
bool restart_is_due(const struct blocked_call *seen, const ucontext_t *context);

/* For our handler, with all signals blocked. Makes the rest of the call, and puts the whole result in the context.
 * `cancellable`: summons_after_cancel can find this thread. */
void restart_finish(struct restart *restart, const struct blocked_call *seen, ucontext_t *context, bool cancellable);

/* Every handler begins with this and one of the next two, so that no signal goes unseen by a call being finished. */
void restart_break(ucontext_t *context);
void restart_note_our_signal(struct restart *restart);
void restart_note_interruption(struct restart *restart);

#endif
