#include "compat/gc_lock.h"

#include "core/threads/collector_thread.h"
#include "core/threads/dormancy.h"

#define LOOK_AGAIN MILLISECOND

enum lock_state { UNLOCKED, LOCKED, CONTENDED };
enum gate_state { GATE_OPEN, GATE_WANTING, GATE_CLOSED };

static struct {
    _Atomic uint32_t lock;
    _Atomic uint32_t collector_waits; /* threads that would take the lock let the collector go first */
    _Atomic uint32_t gate;
    _Atomic uint32_t hosts;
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

void gc_host_enter(void)
{
    atomic_fetch_add(&state.hosts, 1);
}

void gc_host_leave(void)
{
    /* The collector closes the gate and then counts the hosts, so either it misses us or we find the gate closed. */
    for (atomic_fetch_sub(&state.hosts, 1); unlikely(atomic_load(&state.gate) == GATE_CLOSED);
         atomic_fetch_sub(&state.hosts, 1)) {
        atomic_fetch_add(&state.hosts, 1);
        thread_wait(&state.gate, GATE_CLOSED, FOREVER);
    }
}

void gc_host_if_wanted(void)
{
    if (likely(load_relaxed(&state.gate) != GATE_WANTING))
        return;
    gc_host_enter();
    futex_wake_all(&state.hosts);
    thread_wait(&state.gate, GATE_WANTING, os_now() + LOOK_AGAIN);
    gc_host_leave();
}

bool gc_collector_keep_host(void)
{
    atomic_store(&state.gate, GATE_CLOSED);
    if (atomic_load(&state.hosts))
        return true;
    atomic_store(&state.gate, GATE_WANTING);
    futex_wake_all(&state.gate);
    return false;
}

void gc_collector_await_host(void)
{
    futex_wait(&state.hosts, 0, os_now() + LOOK_AGAIN);
}

void gc_collector_release_host(void)
{
    if (atomic_exchange(&state.gate, GATE_OPEN) != GATE_OPEN)
        futex_wake_all(&state.gate);
}

void gc_lock_after_fork(void)
{
    atomic_store(&state.lock, UNLOCKED);
    atomic_store(&state.collector_waits, false);
    atomic_store(&state.gate, GATE_OPEN);
    atomic_store(&state.hosts, 0);
}
