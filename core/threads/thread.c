#include "core/threads/thread.h"

#include <string.h>

__thread struct this_thread this_thread = {.malloc_heap = (struct local_heap *)&no_local_heap};
struct threads threads;

void thread_let_go_of_heaps(struct thread *thread)
{
    for (size_t space = 0; space < SPACE_COUNT; space++) {
        struct local_heap *local = thread->heaps[space];
        thread->heaps[space] = NULL;
        /* A heap that is busy here belonged to a thread that fork left behind in mid-change. */
        if (local && !load_relaxed(&local->busy))
            local_heap_let_go(local);
    }
}

/* The caller has made the record THREAD_PREPARING. */
static void empty_record(struct thread *thread)
{
    const uint64_t state = atomic_load(&thread->state);
    if (!(state & THREAD_HEAPS_TAKEN))
        thread_let_go_of_heaps(thread);
    memset(thread->heaps, 0, sizeof thread->heaps);
    thread->stack = thread->call_stack = (struct range){0, 0};
    thread->inner = (struct inner_stacks){0};
    thread->stack_top = thread->thread_pointer = 0;
    store_relaxed(&thread->context, 0);
    store_relaxed(&thread->allocates, false);
    store_relaxed(&thread->ragged.deferring, 0);
    signal_timer_delete(atomic_exchange(&thread->summons.tick, NO_TIMER));
    signal_timer_delete(atomic_exchange(&thread->summons.waker, NO_TIMER));
    store_relaxed(&thread->restart.holds_cancellation, false);
    thread->summons.left_alone = thread->summons.failed = thread->needs_tick = thread->preempted = false;
    thread->masked = false;
    thread->handlers = 0;
    store_relaxed(&thread->lagging, false);
    atomic_store(&thread->state, align_down(state, THREAD_NAP) + THREAD_NAP);
}

static bool change_kind(struct thread *thread, enum thread_kind from, enum thread_kind to)
{
    return atomic_compare_exchange_strong(&thread->kind, &from, to);
}

bool thread_reap(struct thread *thread)
{
    const enum thread_kind kind = atomic_load(&thread->kind);
    if (kind == THREAD_VACANT || kind == THREAD_PREPARING)
        return true;
    const pid_t tid = thread->tid;
    if (!os_thread_is_gone(os_pid(), tid))
        return false;
    /* The record may have been reaped and given to a new thread since we read it. */
    if (atomic_exchange(&thread->reaping, true))
        return false;
    if (thread->tid == tid && change_kind(thread, kind, THREAD_PREPARING)) {
        empty_record(thread);
        atomic_store(&thread->kind, THREAD_VACANT);
    }
    atomic_store(&thread->reaping, false);
    return true;
}

struct thread *thread_claim_record(void)
{
    for (;;) {
        FOR_EACH_THREAD(thread) {
            if (load_relaxed(&thread->kind) == THREAD_EXITING)
                thread_reap(thread);
            if (load_relaxed(&thread->kind) == THREAD_VACANT && change_kind(thread, THREAD_VACANT, THREAD_PREPARING))
                return thread;
        }
        size_t count = atomic_load(&threads.count);
        if (!region_ensure(&threads.records, (count + 1) * sizeof(struct thread)))
            return NULL;
        atomic_compare_exchange_strong(&threads.count, &count, count + 1);
    }
}

bool thread_adopt_foreign(pid_t tid)
{
    struct thread *thread = thread_claim_record();
    if (!thread)
        return false;
    thread->tid = tid;
    atomic_fetch_add(&threads.foreign, 1);
    atomic_store(&thread->kind, THREAD_FOREIGN);
    return true;
}

void thread_withhold_stack(void)
{
    struct thread *self = this_thread.record;
    if (!self)
        return;
    self->stack.end = self->call_stack.end = 0;
    atomic_thread_fence(memory_order_seq_cst);
    /* The collector raises the flag and then checks that we are dormant, which we ceased to be before this load. */
    while (atomic_load(&threads.reading_stacks))
        os_sleep(10 * MICROSECOND);
}

size_t threads_awake(void)
{
    size_t awake = 0;
    FOR_EACH_THREAD(thread)
        awake += thread_is_mutator(thread) && !(load_relaxed(&thread->state) & THREAD_DORMANT);
    return awake;
}

void threads_after_fork(void)
{
    atomic_store(&threads.reading_stacks, false);
    signal_after_fork();
    FOR_EACH_THREAD(thread) {
        store_relaxed(&thread->reaping, false);
        if (thread == this_thread.record) {
            thread->tid = os_tid();
            store_relaxed(&thread->summons.tick, NO_TIMER);
            store_relaxed(&thread->summons.waker, NO_TIMER);
            store_relaxed(&thread->lagging, false);
            atomic_fetch_and(&thread->state, ~(uint64_t)THREAD_SIGNALLED);
        } else if (load_relaxed(&thread->kind) != THREAD_VACANT) {
            empty_record(thread);
            store_relaxed(&thread->kind, THREAD_VACANT);
        }
    }
}
