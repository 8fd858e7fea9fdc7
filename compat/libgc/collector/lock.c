#include "compat/libgc/collector/lock.h"

#include "core/threads/collector_thread.h"
#include "core/threads/dormancy.h"

#define LOOK_AGAIN MILLISECOND

enum lock_state { UNLOCKED, LOCKED, CONTENDED };

static struct {
    _Atomic uint32_t lock;
    _Atomic uint32_t collector_waits; /* threads that would take the lock let the collector go first */
    _Atomic uint32_t selecting;       /* the pause has held, and the finalizers have not been chosen yet */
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
    atomic_store(&state.selecting, false);
}
