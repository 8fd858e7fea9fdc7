/* The signal with which the collector reaches a thread, and the timers on a thread's processor time that send it. */
#ifndef CORE_SIGNALS_OUR_SIGNAL_H
#define CORE_SIGNALS_OUR_SIGNAL_H

#include "core/os/task.h"

#include <signal.h>
#include <sys/types.h>

/* glibc keeps this signal for making all threads change credentials together. Its functions therefore refuse to block,
 * catch, ignore or wait for it, which puts it out of the program's reach. We pass others' uses of it on to them. */
#define HANDSHAKE_SIGNAL 33
#define HANDSHAKE_SIGNAL_BIT ((uint64_t)1 << (HANDSHAKE_SIGNAL - 1))
/* glibc's other signal, which cancels a thread. */
#define CANCEL_SIGNAL 32
#define CANCEL_SIGNAL_BIT ((uint64_t)1 << (CANCEL_SIGNAL - 1))

/* x86-64 passes all three arguments whether or not SA_SIGINFO is set. */
typedef void (*handler_function)(int, siginfo_t *, void *);

struct signal_handlers {
    void (*ours)(uint32_t value, ucontext_t *context);
    /* Calls `handler`, to which someone else has sent the signal. */
    void (*others)(handler_function handler, siginfo_t *info, ucontext_t *context);
};

/* Makes sure that the signal reaches `handlers`. True if it did not before, so that signals may have been lost. */
bool signal_claim(const struct signal_handlers *handlers);
bool signal_is_claimed(void);
/* rt_sigaction for a signal that is claimed: reads and sets the action to which others' signals are passed on. */
void signal_swap_chained(const struct kernel_action *action, struct kernel_action *old);
/* Is any thread in the handler of that action? */
bool signal_is_passing_on(void);
void signal_after_fork(void);

/* Returns 0 or a negated errno value. */
int signal_send(pid_t tid, uint32_t value);
/* For a thread that has the signal blocked: drops those of ours that are waiting. */
void signal_discard(void);
/* Makes `stack` the calling thread's signal stack, unless it has one. */
void signal_offer_stack(struct range stack);

/* Names the process as well, since the child of a fork numbers its timers afresh. */
typedef uint64_t signal_timer;
#define NO_TIMER ((signal_timer)0)
/* Stands for a timer that has been deleted. */
#define SPENT_TIMER ((signal_timer)1)

/* 0 if it cannot be read. */
nanoseconds processor_time_of(pid_t tid);
/* The time between the scheduler's ticks, or 0 if this kernel's timers may interrupt a system call. */
nanoseconds signal_tick_period(void);

/* Returns 0 or a negated errno value. */
int signal_timer_create(pid_t tid, uint32_t value, signal_timer *timer);
void signal_timer_delete(signal_timer timer);
/* Signals the thread after each tick that finds it on a processor. The thread itself raises the signal, as it next
 * returns to user mode, so no system call is cut short. */
void signal_timer_tick(signal_timer timer);

/* For the collector, in this order. The second signals the thread at once, and returns what its processor time was at
 * that moment. If the caller has been preempted since the first, it sends nothing and returns 0. */
bool signal_timer_ready(signal_timer timer);
nanoseconds signal_timer_fire(signal_timer timer);

#endif
