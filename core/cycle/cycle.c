#include "core/cycle/cycle.h"

#include "core/cycle/backend_fork.h"
#include "core/cycle/backend_stop.h"
#include "core/cycle/backend_uffd.h"
#include "core/cycle/closing.h"
#include "core/cycle/pacer.h"
#include "core/cycle/participants.h"
#include "core/heap/huge_pages.h"
#include "core/heap/reclaiming.h"
#include "core/heap/snug.h"
#include "core/leaks/witnesses.h"
#include "core/os/message.h"
#include "core/os/proc.h"
#include "core/pacing/brake.h"
#include "core/pacing/crowding.h"
#include "core/pacing/headroom.h"
#include "core/pacing/throttle.h"
#include "core/threads/collector_thread.h"
#include "core/threads/pause.h"
#include "core/trace/kernel_roots.h"
#include "core/trace/markers.h"
#include "core/trace/roots.h"
#include "core/trace/sift.h"
#include "core/trial/trial.h"

/* A smaller heap is traced under tracking in less time than a proof would add. */
#define PROPOSED_FROM (32 * MIB)

static bool prepare(struct plan plan)
{
    if (!proc_is_usable()) {
        reclaiming_stop("/proc is not available");
        return false;
    }
    if (!markers_leader() || !reader_begin())
        return false;
    markers_reset();
    markers_start(plan, swept_bytes());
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

/* The program does not feel it, but may move a pointer to where we have read already. */
static bool trace_untracked(struct plan plan)
{
    atomic_store(&heap.blacken, true);
    struct reader *reader = reader_begin();
    roots_push_cells(plan);
    roots_read_private(reader);
    roots_read_shared(reader);
    reader_flush(reader);
    const bool complete = markers_drain_with(heap_warm);
    witnesses_note_marks();
    if (complete && plan.kind == CYCLE_SURVEY)
        snug_review();
    return complete;
}

static bool proposes(struct plan plan, const struct backend *backend)
{
    if (plan.kind != CYCLE_FULL || backend->kind == BACKEND_STOP)
        return false;
    /* Both ways take turns, and each meets both of safe free's. */
    if (settings.stress)
        return load_relaxed(&stats.cycles) % 4 >= 2;
    return pacer_live() >= PROPOSED_FROM;
}

/* Narrows the cycle down to a set of candidates, if it can. Garbage stays garbage, so any trace may propose them. */
static bool choose_candidates(struct plan *plan, const struct backend *backend)
{
    if (!plan_sifts(*plan) && !proposes(*plan, backend))
        return true;
    if (!plan_sifts(*plan) && !trace_untracked(*plan))
        return false;
    atomic_store(&heap.blacken, false);
    if (!(plan->sieves = sift_begin(*plan))) {
        sweep_clear_marks();
        plan->kind = CYCLE_FULL;
        plan->has_condemned = false;
        pacer_begin(plan->kind);
    }
    markers_follow(*plan);
    if (plan_sifts(*plan))
        witnesses_begin_sift();
    return true;
}

/* The part of the cycle that the program can feel. True if it has found all that is reachable. */
static bool prove(struct plan plan, const struct backend *backend)
{
    crowding_claim(SHARE_WHOLE);
    const bool proven = (!backend->begin || backend->begin(plan)) && close_marking(plan, backend) &&
                        (!backend->conclude || backend->conclude());
    pause_stop_inviting();
    return proven;
}

/* True if the marks are complete. */
static bool mark(struct plan *plan, const struct backend *backend)
{
    bool marked = prove(*plan, backend);
    /* Our reading of a witness must not pass for the program's. */
    witnesses_note_marks();
    if (marked && plan->sieves && !plan_sifts(*plan)) {
        sift_mark_others();
        plan->sieves = false;
        markers_follow(*plan);
    }
    marked = marked && participants_at(*plan, STEP_MARKED);
    if (backend->end)
        backend->end();
    crowding_claim(SHARE_HALF);
    const bool stands = !plan_sifts(*plan) || trial_end_sift();
    return marked && (stands || !plan->has_condemned);
}

static struct plan make_plan(enum cycle_kind kind)
{
    struct plan plan = participants_plan(kind);
    plan.by_verdict = trial_decides();
    plan.has_condemned = plan_sifts(plan) && trial_awaits_sift();
    trial_close_case();
    return plan;
}

/* The garbage that the hearing does not condemn is as good as live. */
static struct tally hear(struct plan plan, struct tally tally)
{
    /* The hearing may be long, and both it and the program are slower in the small pages that the proof has left. */
    while (!collector_is_interrupted() && huge_pages_join_next())
        heap_warm();
    const struct trial_scale scale = {headroom.room, headroom_trial_bound(), headroom_trial_aim(), pacer_begin_search};
    const struct findings findings = plan.kind == CYCLE_GLANCE ? trial_review(scale) : trial_hear(scale);
    return (struct tally){excess(tally.live + tally.probation, findings.condemned), findings.condemned, tally.reclaimed,
                          findings.kept, findings.patience == SIZE_MAX ? 0 : max_of(findings.patience, 1)};
}

static struct tally sweep_and_hear(struct plan plan)
{
    const struct tally tally = sweep(plan);
    return tags_are_on() && !plan_sifts(plan) && !plan.keeps_blocks ? hear(plan, tally) : tally;
}

static bool run_exactly(enum cycle_kind kind)
{
    const struct backend *chosen = backend_current();
    const nanoseconds began = os_now();
    struct plan plan = make_plan(kind);
    const struct backend *backend = plan.in_one_pause ? &stop_backend : chosen;
    const bool agreed = participants_at(plan, STEP_BEGIN);
    if (!plan_only_releases(plan))
        pacer_begin(plan.kind);
    const bool marked = agreed && prepare(plan) && choose_candidates(&plan, backend) && mark(&plan, backend);
    const struct tally tally = marked ? sweep_and_hear(plan) : (struct tally){0};
    if (marked)
        participants_at(plan, STEP_SWEPT);
    clean_up();
    participants_at(plan, STEP_END);
    if (marked) {
        if (!plan_only_releases(plan))
            pacer_end(tally, plan.kind);
        report(plan, backend, tally, os_now() - began);
        return true;
    }
    report_abandoned();
    if (backend_current() != chosen && reclaiming_is_on())
        return run_exactly(kind);
    if (!plan_only_releases(plan))
        pacer_give_up();
    return false;
}

static bool run_loosely(struct plan plan)
{
    pacer_begin(plan.kind);
    const bool marked = prepare(plan) && trace_untracked(plan);
    if (marked) {
        const struct tally tally = plan.kind == CYCLE_GLANCE ? sweep_and_hear(plan) : sweep_count(plan);
        pacer_end(tally, plan.kind);
        stat_add(&stats.surveys, 1);
        if (settings.log)
            say("survey: about %zu KiB reachable, %zu KiB not", tally.live / KIB, tally.probation / KIB);
    } else {
        pacer_give_up();
    }
    clean_up();
    return marked;
}

static bool run(enum cycle_kind kind)
{
    if (kind == CYCLE_SURVEY)
        return run_loosely(participants_plan(kind));
    if (kind != CYCLE_GLANCE)
        return run_exactly(kind);
    const struct backend *backend = backend_current();
    const struct plan plan = make_plan(kind);
    const bool will_do = plan.kind == CYCLE_GLANCE && !(backend->needs_exact_looks && backend->needs_exact_looks());
    return will_do ? run_loosely(plan) : run_exactly(CYCLE_FULL);
}

/* No other kind of cycle can see a leak that snug cells hide, and a program that is known to leak gets no surveys. */
static void survey_snug_cells(void)
{
    const struct plan plan = participants_plan(CYCLE_SURVEY);
    if (prepare(plan))
        trace_untracked(plan);
    clean_up();
}

bool cycle_run(enum cycle_kind kind)
{
    crowding_claim(SHARE_HALF);
    if ((kind == CYCLE_GLANCE || kind == CYCLE_FULL) && snug_needs_review())
        survey_snug_cells();
    const bool finished = run(kind);
    crowding_claim(SHARE_NONE);
    return finished;
}
