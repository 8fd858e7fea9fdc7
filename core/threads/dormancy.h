/* What the collector may assume about a thread.
 *
 *   RUNNING --enters a blocking call, or answers the collector--> DORMANT
 *      ^                                                             |
 *      +------- wakes: returns, runs a handler, is cancelled --------+
 *
 * While a thread is DORMANT all its registers are in memory at or above `sp`, and it runs none of the program's code.
 * Waking is the barrier: the thread sets RUNNING and then looks at the pause, while the collector announces the pause
 * and then looks at the thread, so at least one of them sees the other. A thread that finds a pause goes DORMANT again.
 *
 * SIGNALLED is set by the collector, on a RUNNING thread only, before it sends a signal that arrives at once
 * (summons.h), and cleared by the handler. A thread that goes DORMANT with it set takes or blocks the signal first, so
 * that its call is not interrupted. */
#ifndef CORE_THREADS_DORMANCY_H
#define CORE_THREADS_DORMANCY_H

#include "core/threads/thread.h"

/* The transitions. `sp` is below everything that holds the thread's registers. */
void thread_sleep(struct thread *self, uintptr_t sp, enum thread_flag lending);
void thread_wake(struct thread *self);

/* Calls a function of up to six integer or pointer arguments with the calling thread dormant. The function may block,
 * be cancelled or call `free`, but may not move the program's pointers. */
typedef long (*blocking_function)(long, long, long, long, long, long);
long thread_call_dormant(long a, long b, long c, long d, long e, long f, blocking_function function);

/* The system call itself, dormant. Returns a negated errno value on failure. */
long thread_perform_dormant(const struct system_call *call);
/* futex_wait, dormant. */
void thread_wait(_Atomic uint32_t *word, uint32_t expected, nanoseconds deadline);
/* Sleeps, dormant. A signal may cut it short. */
void thread_nap(nanoseconds length);
/* Answers the collector if it is waiting for this thread. */
void thread_poll(void);

/* Brackets one of the program's signal handlers, which must run awake whatever it interrupted. */
struct interruption {
    struct thread *thread;
    uintptr_t sp;
    uint64_t state;
    bool masked;
};
struct interruption thread_begin_handler(void);
void thread_end_handler(struct interruption interruption);

enum sleepers { LONG_SLEEPERS, ALL_SLEEPERS };
/* Takes the heaps that sleeping threads have mail in, or have not used for long, so that others can tend them. */
void threads_take_idle_heaps(enum sleepers which);

#endif
