/* A thread's own side of the state diagram in dormancy.h. All of it is async-signal-safe. */
#include "core/threads/dormancy.h"

#include "core/base/settings.h"
#include "core/os/task.h"
#include "core/signals/our_signal.h"
#include "core/threads/ragged_answer.h"
#include "core/threads/safepoint.h"
#include "core/threads/summons.h"

#include <unwind.h>

/* How long a thread waits for a signal that the collector is about to send. It passes only if that is preempted. */
#define SIGNAL_WAIT MILLISECOND

/* Called by thread_call_dormant in dormancy_entry.S. */
bool thread_sleep_here(uintptr_t sp);
void thread_wake_here(void);
_Unwind_Reason_Code thread_unwinding(void);

/* Returns the state as it was. */
static uint64_t become_dormant(struct thread *self, enum thread_flag lending)
{
    /* Publishes `sp` and the registers above it to the collector's load of the state. */
    const uint64_t old = atomic_fetch_add(&self->state, THREAD_NAP + THREAD_DORMANT + (uint64_t)lending);
    if (unlikely(atomic_load(&pause_state.word) % PAUSE_STAGES != PAUSE_OPEN))
        pause_announce_sleep();
    return old;
}

static void become_running(struct thread *self)
{
    const uint64_t asleep = THREAD_DORMANT | THREAD_LENDING | THREAD_HEAPS_TAKEN;
    uint64_t state = load_relaxed(&self->state);
    do {
        for (size_t space = 0; unlikely(state & THREAD_HEAPS_TAKEN) && space < SPACE_COUNT; space++)
            if (self->heaps[space]) {
                self->former_heaps[space] = self->heaps[space];
                self->heaps[space] = NULL;
            }
    } while (!atomic_compare_exchange_weak(&self->state, &state, state & ~asleep));
}

void thread_sleep(struct thread *self, uintptr_t sp, enum thread_flag lending)
{
    store_relaxed(&self->sp, sp);
    if (lending)
        this_thread.malloc_heap = (struct local_heap *)&no_local_heap;
    become_dormant(self, lending);
}

void thread_wake(struct thread *self)
{
    const uint64_t state = load_relaxed(&self->state);
    if (!(state & THREAD_DORMANT))
        return;
    for (become_running(self); unlikely(pause_wants(self)); become_running(self)) {
        become_dormant(self, 0);
        pause_sit_out(self);
    }
    if (state & THREAD_LENDING && self->heaps[SPACE_MALLOC] && settings.leaks != LEAKS_REPORT)
        this_thread.malloc_heap = self->heaps[SPACE_MALLOC];
    if (unlikely(ragged_wants(self)))
        ragged_answer(self);
}

static bool is_signalled(const struct thread *self)
{
    return atomic_load(&self->state) & THREAD_SIGNALLED;
}

/* The signal must not interrupt the call. Blocking it is the last resort, because glibc's setuid would then wait for
 * the call to end. */
static void dodge_signal(struct thread *self)
{
    if (signal_mask(SIG_BLOCK, 0) & HANDSHAKE_SIGNAL_BIT)
        return;
    for (const nanoseconds deadline = os_now() + SIGNAL_WAIT; is_signalled(self) && os_now() < deadline;)
        os_yield();
    if (is_signalled(self)) {
        signal_mask(SIG_BLOCK, HANDSHAKE_SIGNAL_BIT);
        self->masked = true;
    }
}

bool thread_sleep_here(uintptr_t sp)
{
    struct thread *self = this_thread.record;
    if (!self || this_thread.shared || load_relaxed(&self->state) & THREAD_DORMANT)
        return false;
    /* A handler may have interrupted the allocator. */
    thread_sleep(self, sp, self->handlers ? 0 : THREAD_LENDING);
    if (unlikely(atomic_load(&self->summons.tick)))
        summons_decline(self);
    if (unlikely(is_signalled(self)))
        dodge_signal(self);
    return true;
}

static void unmask(struct thread *self)
{
    if (unlikely(self->masked)) {
        self->masked = false;
        signal_mask(SIG_UNBLOCK, HANDSHAKE_SIGNAL_BIT);
    }
}

void thread_wake_here(void)
{
    struct thread *self = this_thread.record;
    unmask(self);
    thread_wake(self);
}

_Unwind_Reason_Code thread_unwinding(void)
{
    if (this_thread.record && !this_thread.shared)
        thread_wake_here();
    return _URC_CONTINUE_UNWIND;
}

static long perform(long call, long b, long c, long d, long e, long f)
{
    (void)b, (void)c, (void)d, (void)e, (void)f;
    return kernel_perform((const struct system_call *)call);
}

long thread_perform_dormant(const struct system_call *call)
{
    return thread_call_dormant((long)call, 0, 0, 0, 0, 0, perform);
}

static long wait_on(long word, long expected, long deadline, long d, long e, long f)
{
    (void)d, (void)e, (void)f;
    if (word)
        futex_wait((_Atomic uint32_t *)word, (uint32_t)expected, (nanoseconds)deadline);
    return 0;
}

void thread_wait(_Atomic uint32_t *word, uint32_t expected, nanoseconds deadline)
{
    thread_call_dormant((long)word, expected, (long)deadline, 0, 0, 0, wait_on);
}

void thread_nap(nanoseconds length)
{
    _Atomic uint32_t never_woken = 0;
    thread_wait(&never_woken, 0, os_now() + length);
}

void thread_poll(void)
{
    /* Waking is what sits the pause out. */
    if (this_thread.record && unlikely(pause_wants(this_thread.record) || ragged_wants(this_thread.record)))
        thread_wait(NULL, 0, 0);
}

/* A thread that has not registered has a record only if the collector made one. */
static struct thread *find_foreign_self(void)
{
    if (!load_relaxed(&threads.foreign))
        return NULL;
    const pid_t tid = os_tid();
    FOR_EACH_THREAD(thread)
        if (atomic_load(&thread->kind) == THREAD_FOREIGN && thread->tid == tid)
            return thread;
    return NULL;
}

struct interruption thread_begin_handler(void)
{
    struct thread *self = this_thread.record && !this_thread.shared ? this_thread.record : find_foreign_self();
    if (!self)
        return (struct interruption){0};
    const struct interruption interruption = {self, load_relaxed(&self->sp), load_relaxed(&self->state), self->masked};
    self->handlers++;
    restart_note_interruption(&self->restart);
    /* The handler may never return. If it does, the kernel puts the mask back. */
    unmask(self);
    thread_wake(self);
    return interruption;
}

void thread_end_handler(struct interruption interruption)
{
    struct thread *self = interruption.thread;
    if (!self)
        return;
    store_relaxed(&self->sp, interruption.sp);
    self->masked = interruption.masked;
    if (interruption.state & THREAD_DORMANT)
        thread_sleep(self, interruption.sp, interruption.state & THREAD_LENDING);
    self->handlers--;
}

static bool need_tending(struct local_heap *const *heaps, bool is_idle)
{
    for (size_t space = 0; space < SPACE_COUNT; space++)
        if (heaps[space] &&
            (local_heap_has_mail(heaps[space]) || (is_idle && local_heap_has_current_spans(heaps[space]))))
            return true;
    return false;
}

void threads_take_idle_heaps(enum sleepers which)
{
    const nanoseconds now = os_now();
    FOR_EACH_THREAD(thread) {
        uint64_t state = atomic_load(&thread->state);
        const bool slept_long = atomic_exchange(&thread->resting_state, state) == state;
        if (!slept_long)
            store_relaxed(&thread->resting_since, now);
        const bool is_idle = which == ALL_SLEEPERS || excess(now, load_relaxed(&thread->resting_since)) >= PURGE_DELAY;
        if (!(state & THREAD_LENDING) || state & THREAD_HEAPS_TAKEN || (which == LONG_SLEEPERS && !slept_long))
            continue;
        struct local_heap *heaps[SPACE_COUNT];
        for (size_t space = 0; space < SPACE_COUNT; space++)
            heaps[space] = thread->heaps[space];
        /* The nap count makes this fail if the thread has been awake since `state` was read. */
        if (!need_tending(heaps, is_idle) ||
            !atomic_compare_exchange_strong(&thread->state, &state, state | THREAD_HEAPS_TAKEN))
            continue;
        for (size_t space = 0; space < SPACE_COUNT; space++)
            if (heaps[space])
                local_heap_let_go(heaps[space]);
    }
}
