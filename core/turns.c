#include "core/turns.h"

#include "core/client.h"
#include "core/collector.h"
#include "core/thread.h"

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
} turns;

static bool collector_has_work(void)
{
    return collector_is_reclaiming() || current_client();
}

static void await_turn(uint32_t finished)
{
    const nanoseconds deadline =
        os_now() + (FIRST_PATIENCE << min_of(atomic_load(&turns.waits_in_vain), MOST_DOUBLINGS));
    while (atomic_load(&turns.finished) == finished && collector_has_work() && collector_start()) {
        if (os_now() >= deadline) {
            atomic_fetch_add(&turns.waits_in_vain, 1);
            atomic_store(&turns.lost, 0);
            return;
        }
        collector_wake();
        thread_wait(&turns.finished, finished, os_now() + LOOK_AGAIN);
    }
}

void turns_give_way(void)
{
    /* Read first: turns_note_finished clears `lost` before it counts. */
    const uint32_t finished = atomic_load(&turns.finished);
    if (atomic_load(&turns.lost) >= MOST_LOST && collector_has_work())
        await_turn(finished);
    if (collector_is_running() || atomic_load(&turns.wanted))
        atomic_fetch_add(&turns.lost, 1);
}

void turns_note_wanted(void)
{
    atomic_store(&turns.wanted, true);
}

void turns_note_finished(void)
{
    atomic_store(&turns.waits_in_vain, 0);
    if (atomic_exchange(&turns.lost, 0))
        futex_bump(&turns.finished);
}

void turns_after_fork(void)
{
    store_relaxed(&turns.wanted, false);
    store_relaxed(&turns.lost, 0);
    store_relaxed(&turns.waits_in_vain, 0);
}
