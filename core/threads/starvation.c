#include "core/threads/starvation.h"

#include "core/heap/client.h"
#include "core/heap/reclaiming.h"
#include "core/threads/collector_thread.h"
#include "core/threads/dormancy.h"

/* Enough for setgroups, setgid and setuid in a row, so that a program which drops its rights once does not wait. */
#define MOST_LOST 4
/* The wait is bounded because the job may need the waiter, whose signal handler can be the caller. The bound doubles
 * each time that it is reached, so a long cycle gets through in the end. */
#define FIRST_PATIENCE SECOND
#define MOST_DOUBLINGS 6
/* Another thread's suspension may end without starting the collector. */
#define LOOK_AGAIN (10 * MILLISECOND)

static struct {
    _Atomic uint32_t finished;
    _Atomic unsigned lost, waits_in_vain; /* since the last that was finished */
    _Atomic bool wanted;
} starvation;

static bool collector_has_work(void)
{
    return reclaiming_is_on() || current_client();
}

static void await_progress(uint32_t finished)
{
    const nanoseconds deadline =
        os_now() + (FIRST_PATIENCE << min_of(atomic_load(&starvation.waits_in_vain), MOST_DOUBLINGS));
    while (atomic_load(&starvation.finished) == finished && collector_has_work() && collector_start()) {
        if (os_now() >= deadline) {
            atomic_fetch_add(&starvation.waits_in_vain, 1);
            atomic_store(&starvation.lost, 0);
            return;
        }
        collector_wake();
        thread_wait(&starvation.finished, finished, os_now() + LOOK_AGAIN);
    }
}

void starvation_prevent(void)
{
    /* Read first: starvation_note_progress clears `lost` before it counts. */
    const uint32_t finished = atomic_load(&starvation.finished);
    /* While libpsx has every thread make the call in a handler, no cycle can end. */
    if (atomic_load(&starvation.lost) >= MOST_LOST && collector_has_work() && !signal_is_passing_on())
        await_progress(finished);
    if (collector_is_running() || atomic_load(&starvation.wanted))
        atomic_fetch_add(&starvation.lost, 1);
}

void starvation_note_work(void)
{
    atomic_store(&starvation.wanted, true);
}

void starvation_note_progress(void)
{
    atomic_store(&starvation.waits_in_vain, 0);
    if (atomic_exchange(&starvation.lost, 0))
        futex_bump(&starvation.finished);
}

void starvation_after_fork(void)
{
    store_relaxed(&starvation.wanted, false);
    store_relaxed(&starvation.lost, 0);
    store_relaxed(&starvation.waits_in_vain, 0);
}
