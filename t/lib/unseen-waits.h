/* Each kind of wait, as a call that no shim sees. */
#ifndef T_UNSEEN_WAITS_H
#define T_UNSEEN_WAITS_H

#include "unseen.h"

#include <linux/futex.h>
#include <time.h>

enum wait {
    FUTEX,
    SIGNAL_WAIT,
    SLEEP,
    OLD_SLEEP,
    SLEEP_UNTIL,
    POLL,
    MASKED_POLL,
    SELECT,
    EPOLL,
    OLD_EPOLL,
    NEW_EPOLL,
    PAUSE,
    SUSPEND,
    SOCKET,
    PIPE,
    WAITS
};
/* Those before it have a timeout. */
enum { TIMED_WAITS = PAUSE };

static inline struct timespec *from_now(struct timespec *span)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    const long nanoseconds = now.tv_nsec + span->tv_nsec;
    *span = (struct timespec){now.tv_sec + span->tv_sec + nanoseconds / 1000000000, nanoseconds % 1000000000};
    return span;
}

static inline long wait_in(enum wait which, long milliseconds)
{
    struct timespec span = {milliseconds / 1000, milliseconds % 1000 * 1000000};
    const uint64_t none = 0, awaited = 1 << (SIGUSR2 - 1);
    const long mask[] = {(long)&none, sizeof none};
    struct epoll_event buffer;
    static int word;
    switch (which) {
    case FUTEX:
        return call(SYS_futex, (long)&word, FUTEX_WAIT_PRIVATE, 0, (long)&span, 0, 0);
    case SIGNAL_WAIT:
        return call(SYS_rt_sigtimedwait, (long)&awaited, 0, (long)&span, sizeof awaited, 0, 0);
    case SLEEP:
        return call(SYS_clock_nanosleep, CLOCK_MONOTONIC, 0, (long)&span, 0, 0, 0);
    case OLD_SLEEP:
        return call(SYS_nanosleep, (long)&span, 0, 0, 0, 0, 0);
    case SLEEP_UNTIL:
        return call(SYS_clock_nanosleep, CLOCK_MONOTONIC, TIMER_ABSTIME, (long)from_now(&span), 0, 0, 0);
    case OLD_EPOLL:
        /* The last two arguments are not its own, and would be a bad mask. */
        return call(SYS_epoll_wait, epoll, (long)&buffer, 1, milliseconds, 1, sizeof none);
    case NEW_EPOLL:
        return call(SYS_epoll_pwait2, epoll, (long)&buffer, 1, (long)&span, 0, 0);
    case POLL:
        return call(SYS_poll, 0, 0, milliseconds, 0, 0, 0);
    case MASKED_POLL:
        return call(SYS_ppoll, 0, 0, (long)&span, (long)&none, sizeof none, 0);
    case SELECT:
        return call(SYS_pselect6, 0, 0, 0, 0, (long)&span, (long)mask);
    case EPOLL:
        return call(SYS_epoll_pwait, epoll, (long)&buffer, 1, milliseconds, (long)&none, sizeof none);
    case PAUSE:
        return call(SYS_pause, 0, 0, 0, 0, 0, 0);
    case SUSPEND:
        return call(SYS_rt_sigsuspend, (long)&none, sizeof none, 0, 0, 0, 0);
    default:
        return call(SYS_read, which == SOCKET ? pair[0] : pipe_ends[0], (long)&buffer, 1, 0, 0, 0);
    }
}

static inline void *wait_a_long_while(void *which)
{
    last_started = gettid();
    const long result = wait_in((size_t)which, FOR_EVER);
    returns++;
    return (void *)result;
}

static inline void *wait_for_ever(void *which)
{
    register void *held __asm__("r13") = canary("in a register during unseen call %zu", (size_t)which);
    __asm__ volatile("" : "+r"(held));
    scrub();
    void *result = wait_a_long_while(which);
    __asm__ volatile("" : "+r"(held));
    return result;
}

#endif
