#include "compat/gc_cycle.h"

#include "compat/gc_lock.h"
#include "compat/gc_objects.h"
#include "compat/gc_roots.h"
#include "compat/gc_weak.h"
#include "core/collector.h"
#include "core/os/kernel.h"
#include "core/participants.h"
#include "core/settings.h"
#include "core/thread.h"

#include <pthread.h>

/* How long a cycle waits for the lock, for a host, or for the program to enable collection again. */
#define PATIENCE (100 * MILLISECOND)
#define COLLECT_ATTEMPTS 3

static struct {
    bool locked;                       /* by the collector */
    _Atomic uint32_t closed;           /* the pause has held, and the finalizers have not been chosen yet */
    _Atomic uint64_t begun, completed; /* the numbers of the last such cycles */
} cycle;

static bool is_disabled(void)
{
    return __atomic_load_n(gc_host.disabled, __ATOMIC_RELAXED);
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
    gc_collector_release_host();
    unlock();
    return true;
}

static bool has_links(void)
{
    return gc_has_links(GC_LINK_SHORT) || gc_has_links(GC_LINK_LONG);
}

/* There is always garbage, so a survey would be wasted. */
static enum trace_kind revise(enum trace_kind due)
{
    if (!is_disabled() && (due != TRACE_NONE || gc_cycle_is_due()))
        return TRACE_EXACT;
    if (due != TRACE_NONE)
        pacer_give_up();
    return TRACE_NONE;
}

static bool begin(void)
{
    atomic_fetch_add(&cycle.begun, 1);
    if (is_disabled() || !lock_by(os_now() + PATIENCE))
        return false;
    if (gc_roots_exclude())
        gc_exclude_links();
    const bool included = gc_roots_include();
    unlock();
    return included;
}

static bool before_pause(void)
{
    const nanoseconds deadline = os_now() + PATIENCE;
    while (lock_by(deadline)) {
        const bool disabled = is_disabled();
        if (!disabled && (!has_links() || gc_collector_keep_host()))
            return gc_roots_include_news();
        unlock();
        if (os_now() >= deadline || collector_is_interrupted())
            break;
        if (disabled)
            os_sleep(PATIENCE / 1000);
        else
            gc_collector_await_host();
    }
    return false;
}

static bool pause_held(void)
{
    ++*gc_host.collections;
    gc_note_closing();
    atomic_store(&cycle.closed, true);
    return has_links() || let_everyone_go();
}

static void reopen(void)
{
    if (atomic_exchange(&cycle.closed, false))
        futex_wake_all(&cycle.closed);
}

static bool marked(void)
{
    if (!lock_by(FOREVER) || !gc_secure_link_targets())
        return false;
    gc_clear_links(GC_LINK_SHORT);
    if (!gc_has_links(GC_LINK_LONG))
        gc_collector_release_host();
    if (!gc_select_finalizers())
        return false;
    gc_clear_links(GC_LINK_LONG);
    gc_drop_dead_links();
    reopen();
    return let_everyone_go();
}

static bool swept(void)
{
    atomic_store(&cycle.completed, atomic_load(&cycle.begun));
    return true;
}

static bool end(void)
{
    reopen();
    gc_plan_next_cycle();
    return let_everyone_go();
}

static void after_fork(void)
{
    gc_lock_after_fork();
    cycle.locked = false;
    atomic_store(&cycle.closed, false);
}

void gc_cycle_join(void)
{
    static struct participant participant = {revise,
                                             {[STEP_BEGIN] = begin,
                                              [STEP_BEFORE_PAUSE] = before_pause,
                                              [STEP_IN_PAUSE] = gc_roots_confirm,
                                              [STEP_PAUSE_FAILED] = let_everyone_go,
                                              [STEP_PAUSE_HELD] = pause_held,
                                              [STEP_MARKED] = marked,
                                              [STEP_SWEPT] = swept,
                                              [STEP_END] = end},
                                             NULL};
    /* For reports the program's malloc blocks must be traced. They are not reclaimed then either. */
    if (settings.leaks != LEAKS_REPORT)
        collector_keep_leaks();
    gc_plan_next_cycle();
    pthread_atfork(gc_lock, gc_unlock, after_fork);
    participants_add(&participant);
}

bool gc_collect(void)
{
    gc_publish_own_sums();
    for (int attempt = 0; attempt < COLLECT_ATTEMPTS && !is_disabled(); attempt++) {
        const uint64_t before = atomic_load(&cycle.begun);
        gc_host_enter();
        collector_collect();
        gc_host_leave();
        if (atomic_load(&cycle.completed) > before)
            return true;
    }
    return false;
}

void gc_lock_between_cycles(void)
{
    for (gc_lock(); atomic_load(&cycle.closed); gc_lock()) {
        gc_unlock();
        thread_wait(&cycle.closed, true, FOREVER);
    }
}
