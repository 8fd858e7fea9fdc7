#include "compat/libgc/collector/cycle.h"

#include "compat/libgc/collector/doomed.h"
#include "compat/libgc/collector/gate.h"
#include "compat/libgc/collector/kinds.h"
#include "compat/libgc/collector/lock.h"
#include "compat/libgc/collector/objects.h"
#include "compat/libgc/collector/pacing.h"
#include "compat/libgc/collector/procedures.h"
#include "compat/libgc/collector/roots.h"
#include "compat/libgc/collector/weak.h"
#include "compat/libgc/collector/world.h"
#include "core/base/settings.h"
#include "core/cycle/backend.h"
#include "core/cycle/collector.h"
#include "core/cycle/pacer.h"
#include "core/cycle/participants.h"
#include "core/heap/client.h"
#include "core/heap/reclaiming.h"
#include "core/os/kernel.h"
#include "core/pacing/throttle.h"
#include "core/threads/collector_thread.h"
#include "core/threads/thread.h"

#include <pthread.h>

/* How long a cycle waits for the lock, for a host, or for the program to enable collection again. */
#define PATIENCE (100 * MILLISECOND)
/* For a host, when there is garbage enough to make the marks worth keeping and nobody else needs the collector. */
#define LONG_PATIENCE SECOND
/* A thread that takes longer than this to come is not allocating objects, or is being held back by the pacer. */
#define PROMPT_HOST (5 * MILLISECOND)
/* After so many due cycles in a row with no host, the program waits for a whole one, or the heap could grow for ever.
 */
#define MOST_MISSED 2
#define COLLECT_ATTEMPTS 3
/* A delayed thread looks this often whether it is still needed. */
#define DELAY_SLICE (500 * MICROSECOND)
#define SHORTEST_DELAY (10 * MICROSECOND)
#define LONGEST_WAIT SECOND
/* If so many cycles in a row hold the threads for so long to mark a small heap, the roots are not small. */
#define LONG_PAUSE (25 * MILLISECOND)
#define MOST_LONG_PAUSES 3

static struct {
    bool locked, hosted; /* the collector has the lock, and a host */
    bool lent;           /* both may be gone: see gate.h */
    bool sparing;        /* no object dies in this cycle */
    bool excludes;       /* some roots may be left out of it */
    bool settled;        /* its links have been cleared, and its finalizers chosen */
    bool called_off;     /* by the program, as it was told of the cycle */
    enum { RUNNING, TOLD_OF_STOP, TOLD_STOPPED } told;
    unsigned long_pauses;
    _Atomic unsigned missed;           /* see MOST_MISSED */
    _Atomic uint64_t begun, completed; /* the numbers of the last such cycles */
    _Atomic unsigned long finished;    /* in the program's count */
} cycle;

static bool is_disabled(void)
{
    return __atomic_load_n(gc_frontend.disabled, __ATOMIC_RELAXED);
}

static bool lock_by(nanoseconds deadline)
{
    return cycle.locked || (cycle.locked = gc_collector_lock(deadline));
}

static void unlock(void)
{
    if (cycle.locked)
        gc_unlock();
    cycle.locked = false;
}

/* False if the host has left. */
static bool lend(bool lent)
{
    if (lent && cycle.hosted)
        gc_gate_lend();
    if (!lent && cycle.lent && !gc_gate_take_back()) {
        cycle.hosted = cycle.locked = false;
        cycle.told = RUNNING;
    }
    cycle.lent = lent && cycle.hosted;
    return cycle.hosted;
}

static void tell_of_restart(void)
{
    if (cycle.told != RUNNING && cycle.hosted)
        gc_gate_send(gc_frontend.after_stop);
    cycle.told = RUNNING;
}

static void dismiss_host(void)
{
    lend(false);
    tell_of_restart();
    gc_gate_open();
    cycle.hosted = false;
}

static bool let_everyone_go(void)
{
    dismiss_host();
    unlock();
    return true;
}

static bool has_links(void)
{
    return gc_has_links(GC_LINK_SHORT) || gc_has_links(GC_LINK_LONG);
}

static bool is_left_to_program(void)
{
    return load_relaxed(&cycle.missed) >= MOST_MISSED;
}

/* There is always garbage, so a survey would be wasted. The pacer knows nothing of the heap that the program has asked
 * for, and is heeded only when memory is short. Other features that want a cycle get one. */
static enum cycle_kind revise(enum cycle_kind due)
{
    gc_world_serve();
    gc_learn_room();
    const bool forced = due != CYCLE_NONE && (settings.stress || gc_memory_is_short() || due == CYCLE_SIFT) &&
                        !gc_frontend.wishes().only_on_request;
    if (!is_disabled() && (forced || (gc_cycle_is_due() && !is_left_to_program())))
        return CYCLE_FULL;
    if (due != CYCLE_NONE)
        pacer_give_up();
    return CYCLE_NONE;
}

static bool has_one_thread(void)
{
    size_t count = 0;
    FOR_EACH_THREAD(thread)
        count += thread_is_mutator(thread) && atomic_load(&thread->kind) != THREAD_EXITING;
    return count == 1;
}

/* With several threads, a program that asks for none of this cannot tell when another of them collects. */
static bool needs_host(void)
{
    const struct gc_wishes wishes = gc_frontend.wishes();
    return has_one_thread() || has_links() || gc_has_disclaimers() || gc_procedures_are_expected() ||
           gc_roots_have_removals() || wishes.announcements || wishes.stopped_world;
}

/* Nothing is gained by a concurrent cycle if the program's only thread waits for it, or if it costs more than it saves.
 */
static bool wants_one_pause(void)
{
    if (settings.backend != BACKEND_AUTO || settings.stress || gc_frontend.wishes().wants_short_pauses)
        return false;
    const bool awaited = collector_is_awaited();
    return (awaited && has_one_thread()) ||
           (gc_heap_is_small() && (awaited || gc_cycles_are_frequent()) && cycle.long_pauses < MOST_LONG_PAUSES);
}

/* Has the cycle spare every object. False if it is then of no use. */
static bool spare(struct plan plan)
{
    cycle.sparing = true;
    return plan.kind == CYCLE_CHECK || quarantine_is_on();
}

/* Waits until objects may be found dead, and then has the lock, and a host unless none came or is needed. */
static bool await_safe_moment(void)
{
    const bool due = gc_cycle_is_due(), alone = !participants_are_several() && !current_client();
    const nanoseconds began = os_now();
    for (bool slowing = true; !collector_is_interrupted();) {
        if (!is_disabled() && (cycle.hosted = gc_gate_close())) {
            if (!lock_by(os_now() + PATIENCE))
                break;
            if (!is_disabled())
                return true;
        }
        const bool disabled = is_disabled();
        const nanoseconds waited = os_now() - began;
        if (waited >= (!disabled && ((due && alone) || collector_is_awaited()) ? LONG_PATIENCE : PATIENCE)) {
            gc_gate_open();
            cycle.hosted = false;
            if (lock_by(os_now() + PATIENCE) && !is_disabled() && !needs_host())
                return true;
            atomic_fetch_add(&cycle.missed, due && !disabled);
            break;
        }
        if (disabled || cycle.hosted) {
            let_everyone_go();
            os_sleep(PATIENCE / 1000);
        } else if (slowing && waited >= PROMPT_HOST) {
            slowing = false;
            pacer_give_up();
        }
    }
    let_everyone_go();
    return false;
}

static void announce(void)
{
    cycle.called_off = !gc_frontend.announce();
}

static void announce_stop(void)
{
    announce();
    if (!cycle.called_off)
        gc_frontend.before_stop();
}

/* What a mark procedure does would stay in the snapshot, and which objects need one is not known before it is taken. */
static bool suits_backend(void)
{
    if (!gc_procedures_are_expected() || backend_chosen() != BACKEND_FORK)
        return true;
    backend_rule_out(BACKEND_FORK, "the program has mark procedures, which cannot run in a snapshot");
    return false;
}

/* A program that waits for the cycle hears of it first, so that what it lets go of then dies in it. */
static bool begin(struct plan plan)
{
    atomic_fetch_add(&cycle.begun, 1);
    cycle.sparing = cycle.called_off = cycle.settled = false;
    gc_procedures_reset();
    gc_forget_foreign_descriptors();
    if (plan.kind != CYCLE_CHECK)
        gc_note_beginning();
    if (((plan.kind == CYCLE_CHECK || is_disabled()) && !spare(plan)) || !suits_backend())
        return false;
    if (!cycle.sparing && collector_is_awaited() && gc_frontend.wishes().announcements && await_safe_moment()) {
        if (cycle.hosted)
            gc_gate_send(announce);
        dismiss_host();
    }
    if (cycle.called_off || !lock_by(os_now() + PATIENCE))
        return false;
    cycle.excludes = !cycle.sparing && gc_roots_exclude();
    if (cycle.excludes)
        gc_exclude_links();
    const bool included = gc_roots_include();
    unlock();
    return included;
}

static bool before_pause(struct plan plan)
{
    if (!cycle.sparing && !await_safe_moment() && !spare(plan))
        return false;
    if (!lock_by(os_now() + PATIENCE) || !suits_backend())
        return false;
    const struct gc_wishes wishes = gc_frontend.wishes();
    if (cycle.hosted && cycle.told == RUNNING && (wishes.announcements || wishes.stopped_world)) {
        if (!gc_gate_send(announce_stop) || cycle.called_off)
            return false;
        cycle.told = wishes.stopped_world ? TOLD_OF_STOP : RUNNING;
    }
    return gc_roots_include_new();
}

static bool in_pause(void)
{
    if (cycle.told == TOLD_OF_STOP && gc_world_hold(false)) {
        cycle.told = TOLD_STOPPED;
        const bool asked = gc_ask_for_roots();
        gc_world_release();
        if (!asked)
            return false;
    }
    /* Another thread may have ended just now, or asked for more. */
    if (!cycle.sparing && cycle.told == RUNNING && (cycle.hosted ? gc_frontend.wishes().stopped_world : needs_host()))
        return false;
    if ((cycle.excludes && !gc_roots_confirm()) || !gc_confirm_foreign_descriptors())
        return false;
    if (cycle.told != TOLD_OF_STOP)
        lend(true);
    return true;
}

static bool closed(void)
{
    return !lend(false) || gc_call_procedures(lend);
}

/* The program may have taken locks of its own when it heard of the stop, to give them up inside it. */
static bool pause_failed(void)
{
    gc_note_broken_pause();
    return cycle.told == TOLD_OF_STOP || let_everyone_go();
}

/* Can marking after the pause come to an object that only the host can read? */
static bool may_need_procedures(void)
{
    return gc_procedures_are_expected() && (gc_has_finalizers() || gc_has_disclaimers() || has_links());
}

static bool spare_objects(void)
{
    gc_do_without_procedures();
    if (!lock_by(os_now() + PATIENCE) || !gc_mark_revivable())
        return false;
    unlock();
    gc_spare_objects(true);
    return true;
}

static void mark_referents(struct cell cell)
{
    gc_mark_referents(cell, false);
}

/* Once the marks are complete: links, finalizers and disclaim procedures. */
static bool settle_the_dead(void)
{
    cycle.settled = true;
    if (!lock_by(FOREVER))
        return false;
    /* Any procedure has then come since the pause, so no object that needs it is dead. */
    if (!cycle.hosted)
        gc_do_without_procedures();
    if (!has_links() && !gc_procedures_are_expected())
        dismiss_host();
    gc_visit_dead_keepers(mark_referents);
    if (!gc_secure_link_targets())
        return false;
    gc_clear_links(GC_LINK_SHORT);
    if (!gc_has_links(GC_LINK_LONG) && !may_need_procedures())
        dismiss_host();
    if (!gc_select_finalizers())
        return false;
    gc_clear_links(GC_LINK_LONG);
    dismiss_host();
    gc_drop_dead_links();
    gc_queue_doomed(gc_frontend.wishes().finds_leaks);
    gc_collector_end_selection();
    unlock();
    return true;
}

static bool pause_held(struct plan plan)
{
    if (plan.in_one_pause && gc_heap_is_small())
        cycle.long_pauses = load_relaxed(&stats.last_pause_ns) > LONG_PAUSE ? cycle.long_pauses + 1 : 0;
    if (cycle.sparing)
        return let_everyone_go();
    ++*gc_frontend.collections;
    gc_note_closing();
    atomic_store(&cycle.missed, 0);
    gc_collector_begin_selection();
    tell_of_restart();
    /* Its marks are complete already, so the host need not wait for the next step. */
    if (backend_chosen() == BACKEND_UFFD)
        return settle_the_dead();
    return has_links() || gc_has_disclaimers() || gc_procedures_are_expected() || let_everyone_go();
}

static bool marked(void)
{
    if (cycle.sparing)
        return spare_objects();
    if (!cycle.settled && !settle_the_dead())
        return false;
    gc_spare_objects(false);
    return true;
}

static bool swept(void)
{
    if (!cycle.sparing)
        atomic_store(&cycle.completed, atomic_load(&cycle.begun));
    return true;
}

static bool end(struct plan plan)
{
    gc_collector_end_selection();
    let_everyone_go();
    gc_procedures_reset();
    if (plan.kind != CYCLE_CHECK)
        gc_plan_next_cycle();
    atomic_store(&cycle.finished, *gc_frontend.collections);
    return true;
}

static bool at_step(struct plan plan, enum cycle_step step)
{
    switch (step) {
    case STEP_BEGIN:
        return begin(plan);
    case STEP_BEFORE_PAUSE:
        return before_pause(plan);
    case STEP_IN_PAUSE:
        return in_pause();
    case STEP_CLOSED:
        return closed();
    case STEP_PAUSE_FAILED:
        return pause_failed();
    case STEP_PAUSE_HELD:
        return pause_held(plan);
    case STEP_MARKED:
        return marked();
    case STEP_SWEPT:
        return swept();
    case STEP_END:
        return end(plan);
    }
    return true;
}

static void after_fork(void)
{
    gc_lock_after_fork();
    gc_gate_after_fork();
    gc_world_after_fork();
    gc_pacing_after_fork();
    cycle.locked = cycle.hosted = cycle.lent = false;
    cycle.told = RUNNING;
}

void gc_cycle_join(void)
{
    static struct participant participant = {revise, at_step, NULL};
    if (settings.leaks == LEAKS_REPORT)
        participants_set_checks_apart();
    else
        reclaiming_keep_leaks();
    gc_procedures_init();
    gc_replan();
    collector_set_waiter(gc_gate_wait);
    pthread_atfork(gc_lock, gc_unlock, after_fork);
    participants_choose_one_pause(wants_one_pause);
    participants_add(&participant);
}

bool gc_collect(void)
{
    gc_publish_own_sums();
    for (int attempt = 0; attempt < COLLECT_ATTEMPTS && !is_disabled(); attempt++) {
        const uint64_t before = atomic_load(&cycle.begun);
        collector_collect();
        if (atomic_load(&cycle.completed) > before)
            return true;
    }
    return false;
}

bool gc_collect_if_overdue(void)
{
    return unlikely(is_left_to_program()) && gc_cycle_is_due() && reclaiming_is_on() && gc_collect();
}

bool gc_collect_a_little(void)
{
    gc_wake_collector_if_due();
    gc_gate_poll();
    gc_collect_if_overdue();
    return gc_cycle_is_due() && !is_disabled() && reclaiming_is_on() && collector_is_running();
}

unsigned long gc_last_finished(void)
{
    return atomic_load(&cycle.finished);
}

void gc_pace_apart(size_t growth)
{
    gc_wake_collector_if_due();
    const nanoseconds began = os_now();
    for (nanoseconds waited = 0, delay; (delay = min_of(gc_delay(growth), LONGEST_WAIT)) >= waited + SHORTEST_DELAY;
         waited = os_now() - began) {
        gc_gate_poll();
        throttle(min_of(delay - waited, DELAY_SLICE));
    }
    gc_gate_poll();
}

void gc_pace(size_t growth)
{
    pacer_poll(gc_memory_is_short() ? growth : 0);
    gc_pace_apart(growth);
}
