/* How the collector gets the attention of a thread that is not dormant, without the program's noticing.
 *
 * A signal that lands in a system call may end it early, and the handler is not told which call it was. So the signal
 * is sent only where it cannot do that, or where the call is known:
 *
 *   the thread is busy           a timer on its processor time signals it at the next tick, on its way to user mode
 *   it sleeps in a known call    it is woken at once, with proof that it has not run since; restart.h finishes the call
 *   it sleeps in any other       it is left alone
 *
 * Where there are no such timers, a thread that was busy a moment ago is signalled at once, with no proof. */
#ifndef CORE_THREADS_SUMMONS_H
#define CORE_THREADS_SUMMONS_H

#include "core/threads/thread.h"

/* A signal's value is one of these plus SUMMONS_KINDS times the index of the thread's record. */
enum summons_kind {
    SUMMONS_TICK,
    SUMMONS_AT_ONCE, /* it goes with THREAD_SIGNALLED */
    SUMMONS_CANCEL,  /* from pthread_cancel, to a thread that is finishing a call */
    SUMMONS_KINDS,
};

/* For the collector as it starts: learns which of the system calls that a summons uses are safe. */
void summons_prepare(void);
/* For the collector. It must ask again for as long as the thread does not answer, since that may have gone to sleep. */
void summons_send(struct thread *thread);
static inline bool summons_awaits_tick(const struct thread *thread)
{
    return atomic_load(&thread->summons.tick) > SPENT_TIMER;
}
/* Tells the operator that the thread has not answered for long. */
void summons_report(const struct thread *thread);
/* Stops the ticks. */
void summons_withdraw_all(void);
/* After another handler has had the signal for a while. */
void summons_forget_all(void);

/* For the handler of SUMMONS_AT_ONCE. True if it has cut a call short, which is then `*seen`. */
bool summons_accept(struct thread *self, const ucontext_t *context, struct blocked_call *seen);
/* For a thread that is about to block in a shim, and has a `tick`. */
void summons_decline(struct thread *self);

/* For whoever has just cancelled the thread with this thread pointer. */
void summons_after_cancel(uintptr_t thread_pointer);

#endif
