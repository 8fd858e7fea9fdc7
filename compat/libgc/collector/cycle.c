#include "compat/libgc/collector/cycle.h"

#include "compat/libgc/collector/lock.h"
#include "compat/libgc/collector/objects.h"
#include "compat/libgc/collector/pacing.h"
#include "compat/libgc/collector/roots.h"
#include "compat/libgc/collector/weak.h"
#include "core/base/settings.h"
#include "core/cycle/collector.h"
#include "core/cycle/pacer.h"
#include "core/cycle/participants.h"
#include "core/heap/client.h"
#include "core/heap/reclaiming.h"
#include "core/threads/collector_thread.h"
#include "core/threads/thread.h"

#include <pthread.h>

/* How long a cycle waits for the lock, for a safepoint, or for the program to enable collection again. */
#define PATIENCE (100 * MILLISECOND)
/* For a safepoint, when there is garbage enough to make the marks worth keeping and nobody else needs the collector. */
#define LONG_PATIENCE SECOND
/* A thread that takes longer than this to come is not allocating objects, and slowing its malloc would not help. */
#define PROMPT_SAFEPOINT (5 * MILLISECOND)
/* After so many due cycles in a row with no safepoint, the program waits for a whole one, or the heap could grow for
 * ever. */
#define MOST_MISSED 2
#define COLLECT_ATTEMPTS 3

static struct {
    bool locked;                       /* by the collector */
    bool sparing;                      /* no object dies in this cycle */
    bool excludes;                     /* some roots may be left out of it */
    bool has_safepoint;                /* this pause has a safepoint */
    bool was_left_alone;               /* the last pause found one thread where there had been more */
    _Atomic unsigned missed;           /* see MOST_MISSED */
    _Atomic uint64_t begun, completed; /* the numbers of the last such cycles */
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

static bool let_everyone_go(void)
{
    gc_collector_release_safepoint();
    unlock();
    return true;
}

static bool has_links(void)
{
    return gc_has_links(GC_LINK_SHORT) || gc_has_links(GC_LINK_LONG);
}

static bool has_one_thread(void)
{
    size_t count = 0;
    FOR_EACH_THREAD(thread)
        count += thread_is_mutator(thread) && atomic_load(&thread->kind) != THREAD_EXITING;
    return count == 1;
}

static bool is_left_to_program(void)
{
    return load_relaxed(&cycle.missed) >= MOST_MISSED;
}

/* There is always garbage, so a survey would be wasted. */
static enum cycle_kind revise(enum cycle_kind due)
{
    if (!is_disabled() && (due != CYCLE_NONE || (gc_cycle_is_due() && !is_left_to_program())))
        return CYCLE_FULL;
    if (due != CYCLE_NONE)
        pacer_give_up();
    return CYCLE_NONE;
}

/* Has the cycle spare every object. False if it is then of no use. */
static bool spare(struct plan plan)
{
    cycle.sparing = true;
    return plan.kind == CYCLE_CHECK || quarantine_is_on();
}

static bool begin(struct plan plan)
{
    atomic_fetch_add(&cycle.begun, 1);
    cycle.sparing = false;
    if (((plan.kind == CYCLE_CHECK || is_disabled()) && !spare(plan)) || !lock_by(os_now() + PATIENCE))
        return false;
    cycle.excludes = !cycle.sparing && gc_roots_exclude();
    if (cycle.excludes)
        gc_exclude_links();
    const bool included = gc_roots_include();
    unlock();
    return included;
}

/* A thread in collector_collect stays there until the cycle is over. */
static bool secure_safepoint(void)
{
    const bool needed = has_links() || has_one_thread() || cycle.was_left_alone;
    cycle.has_safepoint = needed && (collector_is_awaited() || gc_collector_hold_safepoint());
    return cycle.has_safepoint || !needed;
}

/* Waits until objects may be found dead, and then has the lock. */
static bool await_safe_moment(void)
{
    const bool due = gc_cycle_is_due();
    const nanoseconds began = os_now();
    bool slowing = true;
    while (lock_by(os_now() + PATIENCE)) {
        const bool disabled = is_disabled();
        if (!disabled && secure_safepoint())
            return true;
        unlock();
        const nanoseconds waited = os_now() - began;
        if (collector_is_interrupted())
            break;
        if (waited >=
            (due && !disabled && !participants_are_several() && !current_client() ? LONG_PATIENCE : PATIENCE)) {
            atomic_fetch_add(&cycle.missed, due && !disabled);
            break;
        }
        if (slowing && !disabled && waited >= PROMPT_SAFEPOINT) {
            slowing = false;
            pacer_give_up();
        }
        if (disabled)
            os_sleep(PATIENCE / 1000);
        else
            gc_collector_await_safepoint();
    }
    return false;
}

static bool before_pause(struct plan plan)
{
    if (!cycle.sparing && !await_safe_moment()) {
        gc_collector_release_safepoint();
        if (!spare(plan))
            return false;
    }
    return lock_by(os_now() + PATIENCE) && gc_roots_include_new();
}

static bool in_pause(struct plan plan)
{
    if (!cycle.sparing) {
        cycle.was_left_alone = !cycle.has_safepoint && has_one_thread();
        if (cycle.was_left_alone && !spare(plan))
            return false;
    }
    return !cycle.excludes || gc_roots_confirm();
}

static bool pause_held(void)
{
    if (cycle.sparing)
        return let_everyone_go();
    ++*gc_frontend.collections;
    gc_note_closing();
    atomic_store(&cycle.missed, 0);
    gc_collector_begin_selection();
    return has_links() || let_everyone_go();
}

static bool spare_objects(void)
{
    if (!lock_by(os_now() + PATIENCE) || !gc_mark_revivable())
        return false;
    unlock();
    gc_spare_objects();
    return true;
}

static bool marked(void)
{
    if (cycle.sparing)
        return spare_objects();
    if (!lock_by(FOREVER) || !gc_secure_link_targets())
        return false;
    gc_clear_links(GC_LINK_SHORT);
    if (!gc_has_links(GC_LINK_LONG))
        gc_collector_release_safepoint();
    if (!gc_select_finalizers())
        return false;
    gc_clear_links(GC_LINK_LONG);
    gc_drop_dead_links();
    gc_collector_end_selection();
    return let_everyone_go();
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
    if (plan.kind != CYCLE_CHECK)
        gc_plan_next_cycle();
    return let_everyone_go();
}

static bool at_step(struct plan plan, enum cycle_step step)
{
    switch (step) {
    case STEP_BEGIN:
        return begin(plan);
    case STEP_BEFORE_PAUSE:
        return before_pause(plan);
    case STEP_IN_PAUSE:
        return in_pause(plan);
    case STEP_PAUSE_FAILED:
        return let_everyone_go();
    case STEP_PAUSE_HELD:
        return pause_held();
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
    cycle.locked = false;
}

void gc_cycle_join(void)
{
    static struct participant participant = {revise, at_step, NULL};
    if (settings.leaks == LEAKS_REPORT)
        participants_set_checks_apart();
    else
        reclaiming_keep_leaks();
    gc_plan_next_cycle();
    pthread_atfork(gc_lock, gc_unlock, after_fork);
    participants_add(&participant);
}

bool gc_collect(void)
{
    gc_publish_own_sums();
    for (int attempt = 0; attempt < COLLECT_ATTEMPTS && !is_disabled(); attempt++) {
        const uint64_t before = atomic_load(&cycle.begun);
        gc_safepoint_enter();
        collector_collect();
        gc_safepoint_leave();
        if (atomic_load(&cycle.completed) > before)
            return true;
    }
    return false;
}

bool gc_collect_if_overdue(void)
{
    return unlikely(is_left_to_program()) && gc_cycle_is_due() && reclaiming_is_on() && gc_collect();
}

void gc_collect_a_little(void)
{
    gc_safepoint_poll();
    gc_collect_if_overdue();
}
