#include "compat/libgc/collector/world.h"

#include "compat/libgc/collector/gate.h"
#include "compat/libgc/collector/lock.h"
#include "core/base/settings.h"
#include "core/heap/reclaiming.h"
#include "core/threads/collector_thread.h"
#include "core/threads/pause.h"
#include "core/threads/registration.h"
#include "core/threads/safepoint.h"

#define LOOK_AGAIN MILLISECOND
/* For all threads to stop. */
#define PATIENCE (2 * SECOND)
#define WIDEST_BUDGET (100 * MILLISECOND)

/* NONE --caller--> WANTED --collector--> STOPPED --caller--> RESUMING --collector--> NONE
 *                     +------collector--> REFUSED --caller--> NONE */
enum request { REQUEST_NONE, REQUEST_WANTED, REQUEST_STOPPED, REQUEST_RESUMING, REQUEST_REFUSED };

static struct {
    _Atomic uint32_t request;
    struct thread *_Atomic caller;
    enum { WAS_FIRM, MADE_FIRM, BEGUN } hold;
    nanoseconds held_since;
} world;

static void announce(enum request request)
{
    atomic_store(&world.request, request);
    futex_wake_all(&world.request);
}

bool gc_stop_world(void)
{
    struct thread *self = thread_enter();
    for (struct thread *none = NULL; self && !atomic_compare_exchange_strong(&world.caller, &none, self); none = NULL)
        gc_gate_wait(&world.request, atomic_load(&world.request), os_now() + LOOK_AGAIN);
    if (!self)
        return false;
    atomic_store(&world.request, REQUEST_WANTED);
    while (atomic_load(&world.request) == REQUEST_WANTED && reclaiming_is_on() && collector_start()) {
        collector_nudge();
        gc_gate_wait(&world.request, REQUEST_WANTED, os_now() + LOOK_AGAIN);
    }
    if (atomic_load(&world.request) == REQUEST_STOPPED)
        return true;
    atomic_store(&world.request, REQUEST_NONE);
    atomic_store(&world.caller, NULL);
    return false;
}

void gc_start_world(void)
{
    if (atomic_load(&world.caller) != this_thread.record || atomic_load(&world.request) != REQUEST_STOPPED)
        return;
    for (announce(REQUEST_RESUMING); atomic_load(&world.request) == REQUEST_RESUMING;)
        gc_gate_wait(&world.request, REQUEST_RESUMING, os_now() + LOOK_AGAIN);
    atomic_store(&world.caller, NULL);
}

void gc_visit_stopped_threads(void (*visit)(uintptr_t thread))
{
    FOR_EACH_THREAD(thread)
        if (thread_is_mutator(thread) && thread != this_thread.record && thread->thread_pointer)
            visit(thread->thread_pointer);
}

static bool begin_firm_pause(void)
{
    const nanoseconds deadline = os_now() + PATIENCE;
    for (nanoseconds budget = settings.pause; os_now() < deadline && !collector_is_interrupted();
         budget = max_of(budget, min_of(2 * budget, WIDEST_BUDGET))) {
        const enum hold_result result = pause_hold(budget);
        if (result == HOLD_NO_CENSUS)
            break;
        if (result != HOLD_DONE)
            pause_await_laggards(os_now() + budget);
        else if (pause_make_firm())
            return true;
        else
            pause_cancel();
    }
    pause_stop_inviting();
    return false;
}

static void end_pause(void)
{
    pause_release();
    pause_stop_inviting();
}

void gc_world_serve(void)
{
    if (likely(atomic_load(&world.request) != REQUEST_WANTED) || !gc_collector_lock(FOREVER))
        return;
    if (!begin_firm_pause()) {
        gc_unlock();
        if (!collector_is_interrupted())
            announce(REQUEST_REFUSED);
        return;
    }
    struct thread *caller = atomic_load(&world.caller);
    announce(REQUEST_STOPPED);
    atomic_store(&caller->excused, true);
    while (atomic_load(&world.request) == REQUEST_STOPPED) {
        futex_wake_all(&pause_state.word);
        futex_wait(&world.request, REQUEST_STOPPED, os_now() + LOOK_AGAIN);
    }
    atomic_store(&caller->excused, false);
    end_pause();
    gc_unlock();
    announce(REQUEST_NONE);
}

bool gc_world_hold(bool anew)
{
    world.held_since = os_now();
    world.hold = anew ? BEGUN : pause_stage_of(atomic_load(&pause_state.word)) == PAUSE_FIRM ? WAS_FIRM : MADE_FIRM;
    return anew ? begin_firm_pause() : pause_make_firm();
}

void gc_world_release(void)
{
    gc_gate_recall();
    if (world.hold == BEGUN)
        end_pause();
    else if (world.hold == MADE_FIRM)
        pause_relax(os_now() - world.held_since);
}

void gc_world_after_fork(void)
{
    atomic_store(&world.request, REQUEST_NONE);
    atomic_store(&world.caller, NULL);
}
