#include "core/threads/summons.h"

#include "core/base/stats.h"
#include "core/heap/reclaiming.h"
#include "core/os/self.h"
#include "core/os/vetting.h"

#include <sys/socket.h>
#include <time.h>

/* The first look finds the caches cold. */
#define MOST_TRIES 4

void summons_prepare(void)
{
    /* The first six serve the timers, and the rest finish calls of other names. None of these has any effect. */
    static const struct system_call vetted_ahead[] = {
        {SYS_clock_getres, {CLOCK_MONOTONIC_COARSE}},
        {SYS_timer_create, {CLOCK_THREAD_CPUTIME_ID}},
        {SYS_timer_settime, {-1}},
        {SYS_timer_delete, {-1}},
        {SYS_rt_sigtimedwait, {0}},
        {SYS_rseq, {0}},
        {SYS_getsockopt, {-1, SOL_SOCKET, SO_TYPE}},
        {SYS_sendto, {-1, 0, 0, MSG_NOSIGNAL}},
        {SYS_epoll_pwait, {-1}},
    };
    vetting_prepare(vetted_ahead, COUNT_OF(vetted_ahead));
}

static uint32_t value_for(const struct thread *thread, enum summons_kind kind)
{
    return (uint32_t)(thread - thread_at(0)) * SUMMONS_KINDS + kind;
}

static bool set_signalled(struct thread *thread)
{
    uint64_t state = atomic_load(&thread->state);
    do {
        if (state & (THREAD_DORMANT | THREAD_SIGNALLED))
            return false;
    } while (!atomic_compare_exchange_weak(&thread->state, &state, state | THREAD_SIGNALLED));
    return true;
}

/* Deleting a timer takes its signal back, so this is not for one that may have woken the thread and still be queued. */
static void clear_signalled(struct thread *thread)
{
    signal_timer_delete(atomic_exchange(&thread->summons.waker, NO_TIMER));
    atomic_fetch_and(&thread->state, ~(uint64_t)THREAD_SIGNALLED);
}

static void stop_ticks(struct thread *thread)
{
    signal_timer timer = atomic_load(&thread->summons.tick);
    if (timer > SPENT_TIMER && atomic_compare_exchange_strong(&thread->summons.tick, &timer, SPENT_TIMER))
        signal_timer_delete(timer);
}

/* Returns 0 or a negated errno value, as do the next two. */
static int start_ticks(struct thread *thread)
{
    if (summons_awaits_tick(thread))
        return 0;
    signal_timer timer;
    const int result = signal_timer_create(thread->tid, value_for(thread, SUMMONS_TICK), &timer);
    if (result != 0)
        return result;
    /* The thread goes dormant and then looks at `tick`, so one of us sees the other. */
    atomic_store(&thread->summons.tick, timer);
    if (atomic_load(&thread->state) & THREAD_DORMANT) {
        stop_ticks(thread);
    } else {
        signal_timer_tick(timer);
        stat_add(&stats.signals_sent, 1);
    }
    return 0;
}

static int send_unproven(struct thread *thread)
{
    atomic_store(&thread->summons.proof, PROOF_NONE);
    if (!set_signalled(thread))
        return 0;
    const int result = signal_send(thread->tid, value_for(thread, SUMMONS_AT_ONCE));
    if (result == 0)
        stat_add(&stats.signals_sent, 1);
    else
        clear_signalled(thread);
    return result;
}

static int reach_busy(struct thread *thread)
{
    const int result = signal_tick_period() ? start_ticks(thread) : -ENOSYS;
    /* With a full signal queue the thread can still answer when it allocates or blocks. */
    return result == -ENOSYS || result == -EPERM ? send_unproven(thread) : result;
}

/* The proof tells of a signal that came late, but the call that it may have interrupted is then unknown, and cannot be
 * finished. So the thread must be seen asleep less time before the signal than it takes to wake. Returns as
 * signal_timer_fire does. */
static nanoseconds fire_if_asleep(signal_timer timer, pid_t tid, struct sleep_probe probe, nanoseconds asleep_at)
{
    /* A look that takes much longer than the quickest has been interrupted. This drifts up, should all grow slower. */
    static nanoseconds quickest = FOREVER;
    for (unsigned tries = 0; tries < MOST_TRIES && signal_timer_ready(timer); tries++) {
        const nanoseconds began = os_now();
        if (processor_time_of(tid) != asleep_at || !blocked_is_asleep(probe))
            return 0;
        const nanoseconds length = os_now() - began;
        const bool prompt = quickest != FOREVER && length <= 2 * quickest;
        const nanoseconds fired_at = prompt ? signal_timer_fire(timer) : 0;
        quickest = length <= quickest ? length : quickest + quickest / 64 + 1;
        if (fired_at)
            return fired_at;
    }
    return 0;
}

static int wake(struct thread *thread, const struct blocked_call *seen, nanoseconds asleep_at, unsigned interruptions)
{
    struct summons *summons = &thread->summons;
    /* glibc installs its own handler as the program starts its first thread. */
    if (!asleep_at || !signal_is_claimed())
        return 0;
    /* A second signal would make the kernel forget the call's deadline. */
    stop_ticks(thread);
    signal_timer timer;
    const int result = signal_timer_create(thread->tid, value_for(thread, SUMMONS_AT_ONCE), &timer);
    if (result != 0)
        return result;
    summons->seen = *seen;
    summons->interruptions = interruptions;
    atomic_store(&summons->proof, PROOF_AWAITED);
    atomic_store(&summons->waker, timer);
    const struct sleep_probe probe = blocked_open_probe(thread->tid, seen);
    const nanoseconds fired_at = set_signalled(thread) ? fire_if_asleep(timer, thread->tid, probe, asleep_at) : 0;
    if (atomic_exchange(&summons->proof, fired_at == asleep_at ? PROOF_GIVEN : PROOF_NONE) == PROOF_WANTED)
        futex_wake_all(&summons->proof);
    if (fired_at)
        stat_add(&stats.signals_sent, 1);
    else
        clear_signalled(thread);
    os_close(probe.descriptor);
    return 0;
}

void summons_send(struct thread *thread)
{
    if (atomic_load(&thread->state) & (THREAD_DORMANT | THREAD_SIGNALLED))
        return;
    /* Both are read before the look, and vouch for it. */
    const nanoseconds processor_time = processor_time_of(thread->tid);
    const unsigned interruptions = atomic_load(&thread->restart.interruptions);
    struct blocked_call seen;
    const enum sighting sighting = blocked_look(thread->tid, &seen);
    int result = -ENOSYS;
    if (sighting == SEEN_BUSY)
        result = reach_busy(thread);
    else if (sighting == SEEN_IN_CALL && restart_can_finish(&seen))
        result = wake(thread, &seen, processor_time, interruptions);
    thread->summons.failed = result != 0;
    thread->summons.left_alone = sighting != SEEN_BUSY && result != 0;
    if (result != 0)
        thread_reap(thread);
}

void summons_report(const struct thread *thread)
{
    struct blocked_call seen;
    if (!thread->summons.left_alone)
        reclaiming_stall("thread %d does not answer the collector", thread->tid);
    else if (blocked_look(thread->tid, &seen) == SEEN_IN_CALL && seen.pc)
        reclaiming_stall("thread %d sleeps in system call %d, which the collector cannot interrupt safely", thread->tid,
                         (int)seen.call.number);
    else
        reclaiming_stall("thread %d sleeps in a system call that the collector cannot interrupt safely", thread->tid);
}

void summons_withdraw_all(void)
{
    FOR_EACH_THREAD(thread)
        stop_ticks(thread);
}

void summons_forget_all(void)
{
    FOR_EACH_THREAD(thread)
        clear_signalled(thread);
}

/* The collector learns the answer from the very call that sends the signal. */
static bool is_proven(struct summons *summons)
{
    uint32_t awaited = PROOF_AWAITED;
    atomic_compare_exchange_strong(&summons->proof, &awaited, PROOF_WANTED);
    while (atomic_load(&summons->proof) == PROOF_WANTED)
        futex_wait(&summons->proof, PROOF_WANTED, FOREVER);
    return atomic_load(&summons->proof) == PROOF_GIVEN;
}

bool summons_accept(struct thread *self, const ucontext_t *context, struct blocked_call *seen)
{
    struct summons *summons = &self->summons;
    /* If a handler of the program's came first, it is that which ended the call. */
    const bool cut_short = restart_is_due(&summons->seen, context) &&
                           atomic_load(&self->restart.interruptions) == summons->interruptions && is_proven(summons);
    *seen = summons->seen;
    clear_signalled(self);
    return cut_short;
}

/* A tick's signal waits for as long as it is blocked, and would end a call such as sigsuspend that unblocks it. */
void summons_decline(struct thread *self)
{
    const signal_timer timer = atomic_exchange(&self->summons.tick, NO_TIMER);
    if (self_is_sandboxed())
        return;
    signal_timer_delete(timer);
    if (signal_mask(SIG_BLOCK, 0) & HANDSHAKE_SIGNAL_BIT && !(atomic_load(&self->state) & THREAD_SIGNALLED))
        signal_discard();
}

void summons_after_cancel(uintptr_t thread_pointer)
{
    FOR_EACH_THREAD(thread)
        if (atomic_load(&thread->restart.holds_cancellation) && thread->thread_pointer == thread_pointer)
            signal_send(thread->tid, value_for(thread, SUMMONS_CANCEL));
}
