#include "core/cycle/cycle.h"

#include "core/cycle/backend_fork.h"
#include "core/cycle/backend_stop.h"
#include "core/cycle/backend_uffd.h"
#include "core/cycle/pacer.h"
#include "core/cycle/participants.h"
#include "core/cycle/throttle.h"
#include "core/heap/reclaiming.h"
#include "core/leaks/trial.h"
#include "core/leaks/witnesses.h"
#include "core/os/message.h"
#include "core/os/proc.h"
#include "core/threads/collector_thread.h"
#include "core/threads/pause.h"
#include "core/trace/kernel_roots.h"
#include "core/trace/markers.h"
#include "core/trace/roots.h"
#include "core/trace/sift.h"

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

static bool prepare(struct plan plan)
{
    if (!proc_is_usable()) {
        reclaiming_stop("/proc is not available");
        return false;
    }
    if (!markers_leader() || !reader_begin())
        return false;
    markers_reset();
    markers_start(plan, pacer_used());
    throttle_review();
    sweep_clear_marks();
    return roots_survey() && kernel_roots_begin();
}

static void clean_up(void)
{
    atomic_store(&heap.blacken, false);
    kernel_roots_end();
    sift_end();
    markers_reset();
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
static bool await_laggards(struct plan plan, const struct backend *backend, struct closing *closing)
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
        if (backend->catch_up && !backend->catch_up(plan, closing->budget))
            return false;
    }
    if (!collector_is_interrupted())
        pause_give_up();
    return false;
}

/* Once a pause has broken, rounds fill the wait for a tick, so that the next finds few pages written. */
static bool muster(struct plan plan, const struct backend *backend, const struct closing *closing)
{
    while (!collector_is_interrupted() && pause_needs_muster()) {
        const nanoseconds until = closing->breaks && backend->catch_up ? pause_time_to_muster(closing->budget) : 0;
        while (os_now() < until)
            if (!backend->catch_up(plan, closing->budget))
                return false;
        if (pause_muster(closing->budget))
            break;
    }
    return true;
}

/* True once a pause has held. From then on, until the sweep is over, what is allocated is fresh. */
static bool close_marking(struct plan plan, const struct backend *backend)
{
    /* What made the last cycle widen its budget is likely to be there still. */
    static nanoseconds last_budget;
    struct closing closing = {.budget = max_of(settings.pause, last_budget / 2)};
    for (bool behind = true; !collector_is_interrupted();) {
        if ((behind && backend->catch_up && !backend->catch_up(plan, closing.budget)) ||
            !muster(plan, backend, &closing))
            return false;
        if (!participants_at(plan, STEP_BEFORE_PAUSE)) {
            participants_at(plan, STEP_PAUSE_FAILED);
            return false;
        }
        const enum hold_result result = pause_hold(closing.budget);
        behind = false;
        if (result != HOLD_DONE)
            participants_at(plan, STEP_PAUSE_FAILED);
        if (result == HOLD_NO_CENSUS) {
            reclaiming_stop("the process's threads cannot be listed in /proc");
            return false;
        }
        if (result == HOLD_LAGGING) {
            if (!await_laggards(plan, backend, &closing))
                return false;
            continue;
        }
        if (result == HOLD_DONE) {
            if (!participants_at(plan, STEP_IN_PAUSE) || !backend->close(plan)) {
                pause_cancel();
                participants_at(plan, STEP_PAUSE_FAILED);
                return false;
            }
            atomic_store(&heap.blacken, true);
            if (pause_release()) {
                last_budget = closing.budget;
                return participants_at(plan, STEP_PAUSE_HELD);
            }
            atomic_store(&heap.blacken, false);
            participants_at(plan, STEP_PAUSE_FAILED);
        }
        note_break(&closing);
        behind = closing.breaks % BREAKS_PER_BUDGET < 2;
    }
    return false;
}

static void report(struct plan plan, const struct backend *backend, struct tally tally, nanoseconds length)
{
    store_relaxed(&stats.live_bytes, tally.live);
    store_relaxed(&stats.probation_bytes, tally.probation);
    store_relaxed(&stats.last_cycle_ns, length);
    stat_add(&stats.total_cycle_ns, length);
    if (settings.log)
        say("cycle %lu (%s%s): %zu KiB live, %zu KiB reclaimed, %zu KiB on probation, heap %zu KiB; pause %lu us, "
            "cycle %lu us",
            load_relaxed(&stats.cycles) + 1, backend_names[backend->kind], plan_sifts(plan) ? ", a sift" : "",
            tally.live / KIB, tally.reclaimed / KIB, tally.probation / KIB, heap_footprint() / KIB,
            load_relaxed(&stats.last_pause_ns) / MICROSECOND, length / MICROSECOND);
    stat_add(&stats.sifts, plan_sifts(plan));
    atomic_fetch_add(&stats.cycles, 1);
}

static void report_abandoned(void)
{
    stat_add(&stats.abandoned_cycles, 1);
    if (settings.log && reclaiming_is_on() && !collector_is_interrupted())
        say("abandoned a cycle: a thread did not answer, memory could not be read or tracked, or garbage was in use");
}

static const struct backend *backend_current(void)
{
    const enum backend_kind kind = backend_chosen();
    return kind == BACKEND_UFFD ? &uffd_backend : kind == BACKEND_FORK ? &fork_backend : &stop_backend;
}

/* True if the marks are complete. */
static bool mark(struct plan plan, const struct backend *backend)
{
    if (plan_sifts(plan))
        witnesses_shield();
    const bool marked = (!backend->begin || backend->begin(plan)) && close_marking(plan, backend) &&
                        (!backend->conclude || backend->conclude()) && participants_at(plan, STEP_MARKED);
    pause_stop_inviting();
    if (backend->end)
        backend->end();
    witnesses_note_marks();
    return marked && (!plan_sifts(plan) || trial_sift_stands());
}

static struct plan make_plan(enum cycle_kind kind)
{
    struct plan plan = participants_plan(kind);
    plan.by_verdict = trial_decides();
    plan.has_condemned = plan_sifts(plan) && trial_awaits_sift();
    trial_close_case();
    return plan;
}

/* Safe free's sifts have their own pace. */
static bool is_paced(struct plan plan)
{
    return !plan_sifts(plan) || plan.has_condemned;
}

/* The garbage that the hearing does not condemn is as good as live. */
static struct tally hear(struct tally tally)
{
    const struct findings findings =
        trial_hear((struct trial_scale){pacer_room(), pacer_headroom(), pacer_begin_search});
    return (struct tally){excess(tally.live + tally.probation, findings.condemned), findings.condemned, tally.reclaimed,
                          findings.kept, findings.patience == SIZE_MAX ? 0 : max_of(findings.patience, 1)};
}

static struct tally sweep_and_hear(struct plan plan)
{
    const struct tally tally = sweep(plan);
    return tags_are_on() && !plan_sifts(plan) && !plan.keeps_blocks ? hear(tally) : tally;
}

bool cycle_run(enum cycle_kind kind)
{
    const struct backend *backend = backend_current();
    const nanoseconds began = os_now();
    struct plan plan = make_plan(kind);
    const bool agreed = participants_at(plan, STEP_BEGIN);
    if (plan_sifts(plan) && !sift_begin(plan)) {
        plan.kind = CYCLE_FULL;
        plan.has_condemned = false;
    }
    if (is_paced(plan))
        pacer_begin(plan.kind);
    const bool marked = agreed && prepare(plan) && mark(plan, backend);
    const struct tally tally = marked ? sweep_and_hear(plan) : (struct tally){0};
    if (marked)
        participants_at(plan, STEP_SWEPT);
    clean_up();
    participants_at(plan, STEP_END);
    if (marked) {
        if (is_paced(plan))
            pacer_end(tally, plan.kind);
        report(plan, backend, tally, os_now() - began);
        return true;
    }
    report_abandoned();
    if (backend_current() != backend && reclaiming_is_on())
        return cycle_run(kind);
    if (is_paced(plan))
        pacer_give_up();
    return false;
}

static bool mark_loosely(struct plan plan)
{
    struct reader *reader = reader_begin();
    roots_push_cells(plan);
    roots_read_private(reader);
    roots_read_shared(reader);
    reader_flush(reader);
    return markers_drain_with(heap_warm);
}

void cycle_survey(void)
{
    const struct plan plan = participants_plan(CYCLE_SURVEY);
    pacer_begin(plan.kind);
    const bool prepared = prepare(plan);
    atomic_store(&heap.blacken, true);
    if (prepared && mark_loosely(plan)) {
        const struct tally tally = sweep_count(plan);
        pacer_end(tally, CYCLE_SURVEY);
        stat_add(&stats.surveys, 1);
        if (settings.log)
            say("survey: about %zu KiB reachable, %zu KiB not", tally.live / KIB, tally.probation / KIB);
    } else {
        pacer_give_up();
    }
    witnesses_note_marks();
    clean_up();
}
