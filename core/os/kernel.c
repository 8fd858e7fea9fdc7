#include "core/os/kernel.h"

#include <limits.h>
#include <linux/futex.h>
#include <time.h>

static struct timespec as_timespec(nanoseconds time)
{
    return (struct timespec){(time_t)(time / SECOND), (long)(time % SECOND)};
}

nanoseconds os_now(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (nanoseconds)now.tv_sec * SECOND + (nanoseconds)now.tv_nsec;
}

void os_sleep(nanoseconds duration)
{
    const struct timespec length = as_timespec(duration);
    kernel_call(SYS_nanosleep, &length, NULL);
}

void futex_wait(_Atomic uint32_t *word, uint32_t expected, nanoseconds deadline)
{
    const struct timespec until = as_timespec(deadline);
    kernel_call(SYS_futex, word, FUTEX_WAIT_BITSET_PRIVATE, expected, deadline == FOREVER ? NULL : &until, NULL,
                FUTEX_BITSET_MATCH_ANY);
}

void futex_wake_all(_Atomic uint32_t *word)
{
    kernel_call(SYS_futex, word, FUTEX_WAKE_PRIVATE, INT_MAX);
}
