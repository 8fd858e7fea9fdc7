#include "compat/libgc/collector/lock.h"

#include "core/threads/collector_thread.h"
#include "core/threads/dormancy.h"

#define LOOK_AGAIN MILLISECOND

enum lock_state { UNLOCKED, LOCKED, CONTENDED };
enum gate_state { GATE_OPEN, GATE_WANTING, GATE_CLOSED };

static struct {
    _Atomic uint32_t lock;
    _Atomic uint32_t collector_waits; /* threads that would take the lock let the collector go first */
    _Atomic uint32_t gate;
    _Atomic uint32_t at_safepoint;
    _Atomic uint32_t selecting; /* the pause has held, and the finalizers have not been chosen yet */
} state;

void gc_lock(void)
{
    while (unlikely(load_relaxed(&state.collector_waits)))
        thread_wait(&state.collector_waits, true, FOREVER);
    uint32_t unlocked = UNLOCKED;
    if (atomic_compare_exchange_strong(&state.lock, &unlocked, LOCKED))
        return;
    while (atomic_exchange(&state.lock, CONTENDED) != UNLOCKED)
        thread_wait(&state.lock, CONTENDED, FOREVER);
}

void gc_unlock(void)
{
    if (atomic_exchange(&state.lock, UNLOCKED) == CONTENDED)
        futex_wake_all(&state.lock);
}

bool gc_collector_lock(nanoseconds deadline)
{
    uint32_t unlocked = UNLOCKED;
    if (atomic_compare_exchange_strong(&state.lock, &unlocked, LOCKED))
        return true;
    atomic_store(&state.collector_waits, true);
    bool taken;
    while (!(taken = atomic_exchange(&state.lock, CONTENDED) == UNLOCKED) && os_now() < deadline &&
           !collector_is_interrupted())
        futex_wait(&state.lock, CONTENDED, os_now() + LOOK_AGAIN);
    atomic_store(&state.collector_waits, false);
    futex_wake_all(&state.collector_waits);
    return taken;
}

void gc_safepoint_enter(void)
{
    atomic_fetch_add(&state.at_safepoint, 1);
}

void gc_safepoint_leave(void)
{
    /* The collector closes the gate and then counts the threads, so either it misses us or we find the gate closed. */
    for (atomic_fetch_sub(&state.at_safepoint, 1); unlikely(atomic_load(&state.gate) == GATE_CLOSED);
         atomic_fetch_sub(&state.at_safepoint, 1)) {
        atomic_fetch_add(&state.at_safepoint, 1);
        thread_wait(&state.gate, GATE_CLOSED, FOREVER);
    }
}

void gc_safepoint_poll(void)
{
    if (likely(load_relaxed(&state.gate) != GATE_WANTING))
        return;
    gc_safepoint_enter();
    futex_wake_all(&state.at_safepoint);
    thread_wait(&state.gate, GATE_WANTING, os_now() + LOOK_AGAIN);
    gc_safepoint_leave();
}

bool gc_collector_hold_safepoint(void)
{
    atomic_store(&state.gate, GATE_CLOSED);
    if (atomic_load(&state.at_safepoint))
        return true;
    atomic_store(&state.gate, GATE_WANTING);
    futex_wake_all(&state.gate);
    return false;
}

void gc_collector_await_safepoint(void)
{
    futex_wait(&state.at_safepoint, 0, os_now() + LOOK_AGAIN);
}

void gc_collector_release_safepoint(void)
{
    if (atomic_exchange(&state.gate, GATE_OPEN) != GATE_OPEN)
        futex_wake_all(&state.gate);
}

void gc_collector_begin_selection(void)
{
    atomic_store(&state.selecting, true);
}

void gc_collector_end_selection(void)
{
    if (atomic_exchange(&state.selecting, false))
        futex_wake_all(&state.selecting);
}

void gc_lock_between_cycles(void)
{
    for (gc_lock(); atomic_load(&state.selecting); gc_lock()) {
        gc_unlock();
        thread_wait(&state.selecting, true, FOREVER);
    }
}

void gc_lock_after_fork(void)
{
    atomic_store(&state.lock, UNLOCKED);
    atomic_store(&state.collector_waits, false);
    atomic_store(&state.gate, GATE_OPEN);
    atomic_store(&state.at_safepoint, 0);
    atomic_store(&state.selecting, false);
}
