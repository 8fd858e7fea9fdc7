#include "core/cycle.h"

#include "core/backend.h"
#include "core/collector.h"
#include "core/crew.h"
#include "core/kernel_roots.h"
#include "core/os/proc.h"
#include "core/pacer.h"
#include "core/participants.h"
#include "core/pause.h"
#include "core/roots.h"
#include "core/sift.h"
#include "core/stats.h"
#include "core/sweep.h"
#include "core/text.h"
#include "core/throttle.h"

/* A cycle is abandoned when a thread has kept it from closing for this long. */
#define PATIENCE SECOND
#define LONGEST_INVITATION (16 * MILLISECOND)
/* Pauses that break before the budget is doubled. From the second on, the program runs less and less between them. */
#define BREAKS_PER_BUDGET 6

struct closing {
    nanoseconds budget;
    unsigned breaks;
    nanoseconds lagging_since, invitation;
};

static bool prepare(void)
{
    if (!proc_is_usable()) {
        collector_stop_reclaiming("/proc is not available");
        return false;
    }
    if (!crew_leader() || !reader_begin())
        return false;
    crew_reset();
    crew_hire(pacer_used());
    throttle_review();
    sweep_clear_marks();
    return roots_survey() && kernel_roots_begin();
}

static void clean_up(void)
{
    atomic_store(&heap.blacken, false);
    kernel_roots_end();
    sift_end();
    crew_reset();
}

static void note_break(struct closing *closing)
{
    closing->lagging_since = 0;
    pacer_hurry();
    if (++closing->breaks % BREAKS_PER_BUDGET == 0) {
        closing->budget *= 2;
        stat_add(&stats.budget_widenings, 1);
    }
}

/* Leaves the other threads alone until those that did not answer are dormant. False when patience has run out. */
static bool await_laggards(const struct backend *backend, struct closing *closing)
{
    if (!closing->lagging_since) {
        closing->lagging_since = os_now();
        closing->invitation = closing->budget / 4;
    } else {
        /* A repeat: the pause must not come round so often that it is all that the others do. */
        os_sleep(closing->invitation);
    }
    closing->invitation = min_of(closing->invitation * 2, LONGEST_INVITATION);
    while (os_now() - closing->lagging_since < PATIENCE && !collector_is_interrupted()) {
        if (pause_await_laggards(os_now() + closing->invitation))
            return true;
        if (backend->catch_up && !backend->catch_up(closing->budget))
            return false;
    }
    return false;
}

/* True once a pause has held. From then on, until the sweep is over, what is allocated is fresh. */
static bool close_marking(const struct backend *backend)
{
    /* What made the last cycle widen its budget is likely to be there still. */
    static nanoseconds last_budget;
    struct closing closing = {.budget = max_of(settings.pause, last_budget / 2)};
    for (bool behind = true; !collector_is_interrupted();) {
        if (behind && backend->catch_up && !backend->catch_up(closing.budget))
            return false;
        if (!participants_at(STEP_BEFORE_PAUSE)) {
            participants_at(STEP_PAUSE_FAILED);
            return false;
        }
        const enum hold_result result = pause_hold(closing.budget);
        behind = false;
        if (result != HOLD_DONE)
            participants_at(STEP_PAUSE_FAILED);
        if (result == HOLD_NO_CENSUS) {
            collector_stop_reclaiming("the process's threads cannot be listed in /proc");
            return false;
        }
        if (result == HOLD_LAGGING) {
            if (!await_laggards(backend, &closing))
                return false;
            continue;
        }
        if (result == HOLD_DONE) {
            if (!participants_at(STEP_IN_PAUSE) || !backend->close()) {
                pause_cancel();
                participants_at(STEP_PAUSE_FAILED);
                return false;
            }
            atomic_store(&heap.blacken, true);
            if (pause_release()) {
                last_budget = closing.budget;
                return participants_at(STEP_PAUSE_HELD);
            }
            atomic_store(&heap.blacken, false);
            participants_at(STEP_PAUSE_FAILED);
        }
        note_break(&closing);
        behind = closing.breaks % BREAKS_PER_BUDGET < 2;
    }
    return false;
}

static void report(const struct backend *backend, struct tally tally, bool sifted, nanoseconds length)
{
    store_relaxed(&stats.live_bytes, tally.live);
    store_relaxed(&stats.probation_bytes, tally.probation);
    store_relaxed(&stats.last_cycle_ns, length);
    stat_add(&stats.total_cycle_ns, length);
    if (settings.log)
        say("cycle %lu (%s%s): %zu KiB live, %zu KiB reclaimed, %zu KiB on probation, heap %zu KiB; pause %lu us, "
            "cycle %lu us",
            load_relaxed(&stats.cycles) + 1, backend_names[backend->kind], sifted ? ", a sift" : "", tally.live / KIB,
            tally.reclaimed / KIB, tally.probation / KIB, heap_footprint() / KIB,
            load_relaxed(&stats.last_pause_ns) / MICROSECOND, length / MICROSECOND);
    stat_add(&stats.sifts, sifted);
    atomic_fetch_add(&stats.cycles, 1);
}

static void report_abandoned(void)
{
    stat_add(&stats.abandoned_cycles, 1);
    if (settings.log && collector_is_reclaiming() && !collector_is_interrupted())
        say("abandoned a cycle: a thread did not answer, or memory could not be read or tracked");
}

bool cycle_run(enum trace_kind kind)
{
    const struct backend *backend = backend_current();
    const nanoseconds began = os_now();
    const bool agreed = participants_at(STEP_BEGIN);
    /* Safe free is the only participant that can do without the marks of a whole trace. */
    const bool sifts = kind == TRACE_SIFT && !participants_are_several() && sift_begin();
    if (!sifts)
        pacer_begin();
    const bool prepared = agreed && prepare();
    const bool marked = prepared && (!backend->begin || backend->begin()) && close_marking(backend) &&
                        (!backend->conclude || backend->conclude()) && participants_at(STEP_MARKED);
    pause_stop_inviting();
    if (prepared && backend->end)
        backend->end();
    const struct tally tally = marked ? sweep() : (struct tally){0};
    if (marked)
        participants_at(STEP_SWEPT);
    clean_up();
    participants_at(STEP_END);
    if (marked) {
        if (!sifts)
            pacer_end(tally, TRACE_EXACT);
        report(backend, tally, sifts, os_now() - began);
        return true;
    }
    report_abandoned();
    if (backend_current() != backend && collector_is_reclaiming())
        return cycle_run(kind);
    if (!sifts)
        pacer_give_up();
    return false;
}

static bool mark_loosely(void)
{
    struct reader *reader = reader_begin();
    roots_push_cells();
    roots_read_private(reader);
    roots_read_shared(reader);
    reader_flush(reader);
    return crew_drain_with(heap_warm);
}

void cycle_survey(void)
{
    pacer_begin();
    const bool prepared = prepare();
    atomic_store(&heap.blacken, true);
    if (prepared && mark_loosely()) {
        const struct tally tally = sweep_count();
        pacer_end(tally, TRACE_ESTIMATE);
        stat_add(&stats.surveys, 1);
        if (settings.log)
            say("survey: about %zu KiB reachable, %zu KiB not", tally.live / KIB, tally.probation / KIB);
    } else {
        pacer_give_up();
    }
    clean_up();
}
