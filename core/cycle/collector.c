#include "core/cycle/collector.h"

#include "core/cycle/attendant.h"
#include "core/cycle/backend.h"
#include "core/cycle/cycle.h"
#include "core/cycle/pacer.h"
#include "core/cycle/participants.h"
#include "core/heap/client.h"
#include "core/heap/commons.h"
#include "core/heap/huge_pages.h"
#include "core/heap/reclaiming.h"
#include "core/heap/trim.h"
#include "core/pacing/crowding.h"
#include "core/sites/sites.h"
#include "core/threads/collector_thread.h"
#include "core/threads/dormancy.h"
#include "core/threads/handshake.h"
#include "core/threads/registration.h"
#include "core/threads/safepoint.h"
#include "core/threads/starvation.h"
#include "core/trace/markers.h"
#include "core/trial/trial.h"

/* How often a waiting thread looks whether the collector is still there. */
#define LOOK_AGAIN (10 * MILLISECOND)
#define STRESS_GAP (100 * MICROSECOND)

/* Full collections. */
static struct {
    _Atomic uint32_t requested, served;
    _Atomic collector_waiter wait;
} collector = {.wait = thread_wait};

void collector_set_waiter(collector_waiter wait)
{
    atomic_store(&collector.wait, wait);
}

bool collector_is_awaited(void)
{
    return load_relaxed(&collector.requested) != load_relaxed(&collector.served);
}

static void do_chores(enum sleepers which)
{
    threads_take_idle_heaps(which);
    local_heaps_tend();
    commons_tend();
    trim_tick();
    heap_tick();
    heap_warm();
}

/* Twice if leaks are reclaimed, so that what was unreachable at the request has served its probation. */
static void collect_fully(void)
{
    const int needed = reclaiming_keeps_leaks() || settings.leaks == LEAKS_REPORT ? 1 : 2;
    if (reclaiming_is_on() && participants_have_checks_apart())
        cycle_run(CYCLE_CHECK);
    for (int cycles = 0;
         cycles < needed && reclaiming_is_on() && cycle_run(cycles && trial_decides() ? CYCLE_SIFT : CYCLE_FULL);
         cycles++) {
    }
    do_chores(ALL_SLEEPERS);
}

/* The program is slower until this is done, so in a crowd it is worth a share. Any other job comes first. */
static void join_huge_pages(uint32_t wakeups)
{
    crowding_claim(SHARE_HALF);
    while (huge_pages_join_next() && collector_wakeups() == wakeups && !collector_is_interrupted())
        heap_warm();
    crowding_claim(SHARE_NONE);
    heap_warm();
}

/* False if there was nothing to do. */
static bool do_next_job(uint32_t wakeups)
{
    sites_match_lists();
    const uint32_t requested = atomic_load(&collector.requested);
    const bool wanted = requested != atomic_load(&collector.served);
    const enum cycle_kind due = wanted ? CYCLE_NONE : participants_revise(pacer_due());
    /* Typed objects go first, since dead ones would keep malloc blocks alive. */
    const bool worked = current_client() && current_client()->work(wanted || due != CYCLE_NONE || settings.stress);
    if (wanted) {
        collect_fully();
        if (!collector_is_interrupted()) {
            atomic_store(&collector.served, requested);
            futex_wake_all(&collector.served);
        }
        return true;
    }
    if (due != CYCLE_NONE) {
        cycle_run(due);
    } else if (!worked && huge_pages_are_left()) {
        join_huge_pages(wakeups);
        return true;
    }
    do_chores(LONG_SLEEPERS);
    if (settings.stress && (worked || due != CYCLE_NONE))
        os_sleep(STRESS_GAP + min_of(pause_state.length, LOOK_AGAIN));
    return worked || due != CYCLE_NONE;
}

static void prepare(void)
{
    backend_probe();
    attendant_admit();
}

static void work(void)
{
    for (;;) {
        const uint32_t wakeups = collector_wakeups();
        if (collector_is_interrupted())
            break;
        const nanoseconds rest = attendant_call(PURGE_DELAY);
        const bool worked = do_next_job(wakeups);
        if (!collector_is_interrupted())
            starvation_note_progress();
        if (!worked && (load_relaxed(&heap.growing) || trim_is_unfinished()))
            continue;
        if (!worked)
            collector_rest(wakeups, rest);
        if (collector_wakeups() == wakeups && handshake_program_has_ended())
            task_exit_process(0);
    }
    markers_stop();
}

void collector_init(void (*after_fork)(void))
{
    collector_thread_init((struct collector_hooks){prepare, work, pacer_rearm, after_fork});
}

void collector_collect(void)
{
    if (!heap.base)
        return;
    thread_enter();
    collector_notice_fork();
    const uint32_t ticket = atomic_fetch_add(&collector.requested, 1) + 1;
    collector_nudge();
    for (uint32_t served; (int32_t)((served = atomic_load(&collector.served)) - ticket) < 0;) {
        if ((!reclaiming_is_on() && !current_client()) || !collector_start())
            break;
        const collector_waiter wait = load_relaxed(&collector.wait);
        wait(&collector.served, served, os_now() + LOOK_AGAIN);
    }
    thread_trim_heaps();
}

void collector_after_fork(void)
{
    store_relaxed(&collector.served, load_relaxed(&collector.requested));
    store_relaxed(&heap.blacken, false);
    markers_forget();
    pacer_after_fork();
}
