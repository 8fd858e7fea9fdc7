#include "core/threads/ragged.h"

#include "core/base/stats.h"
#include "core/threads/collector_thread.h"
#include "core/threads/handshake.h"
#include "core/threads/summons.h"

#define SPIN_TIME (15 * MICROSECOND)
#define SHORTEST_NAP (20 * MICROSECOND)
#define LONGEST_NAP (2 * MILLISECOND)
/* A thread that allocates answers within this time, and is spared the signal. */
#define GRACE (30 * MICROSECOND)
/* The operator is told of a thread that has not answered by then. */
#define LONG_WAIT (5 * SECOND)

void ragged_unwind(struct thread *self, struct range left)
{
    if (!load_relaxed(&self->ragged.deferring) || !range_has(left, self->ragged.deferred_at))
        return;
    /* An answer that was cut short is owed again. */
    const uint64_t answer = atomic_load(&self->ragged.answer);
    if (answer % RAGGED_STAGES == RAGGED_ANSWERING)
        atomic_store(&self->ragged.answer, answer - 1);
    store_relaxed(&self->ragged.deferring, 1);
    ragged_allow(self);
}

nanoseconds backoff_wait(struct backoff *backoff)
{
    const nanoseconds now = os_now();
    backoff->began = backoff->began ? backoff->began : now;
    const nanoseconds waited = now - backoff->began;
    if (waited < SPIN_TIME)
        for (unsigned i = 0; i < 8; i++)
            os_spin();
    else
        os_sleep(clamp(waited / 8, SHORTEST_NAP, LONGEST_NAP));
    return waited;
}

/* Does what can be done for one thread now. True if nothing is left. */
static bool settle(struct thread *thread, uint64_t round, bool signal)
{
    const struct ragged_task *task = load_relaxed(&ragged.task);
    const uint64_t answer = atomic_load(&thread->ragged.answer), settled = ragged_at_stage(round, RAGGED_SETTLED);
    if (!thread_is_mutator(thread) || answer == settled)
        return true;
    if (answer == ragged_at_stage(round, RAGGED_ANSWERED)) {
        task->follow_up(thread);
        return ragged_advance(thread, answer, settled);
    }
    const uint64_t state = atomic_load(&thread->state);
    if (answer == ragged_at_stage(round, RAGGED_ANSWERING) || atomic_load(&thread->ragged.deferring))
        return false;
    if (state & THREAD_DORMANT) {
        task->stand_in(thread, state);
        return ragged_still_dormant(thread, state) && ragged_advance(thread, answer, settled);
    }
    if (signal)
        summons_send(thread);
    return false;
}

/* A thread may have ended, or lost its signal to another handler. */
static void review_unsettled(uint64_t round, nanoseconds waited)
{
    FOR_EACH_THREAD(thread)
        if (atomic_load(&thread->ragged.answer) != ragged_at_stage(round, RAGGED_SETTLED) && !thread_reap(thread) &&
            waited >= LONG_WAIT && thread_is_mutator(thread) && !(atomic_load(&thread->state) & THREAD_DORMANT))
            summons_report(thread);
    handshake_prepare();
}

bool ragged_handshake(const struct ragged_task *task)
{
    /* Without /proc, the threads that have registered are all that we can know. */
    handshake_prepare();
    atomic_store(&ragged.task, task);
    const uint64_t round = atomic_fetch_add(&ragged.round, 1) + 1;
    stat_add(&stats.handshakes, 1);
    struct backoff backoff = {0};
    for (nanoseconds waited = 0, next_review = MILLISECOND;; waited = backoff_wait(&backoff)) {
        if (waited >= next_review) {
            review_unsettled(round, waited);
            next_review = waited + min_of(waited, 100 * MILLISECOND);
        }
        bool all = true;
        FOR_EACH_THREAD(thread)
            all &= settle(thread, round, waited >= GRACE);
        if (all || collector_is_interrupted()) {
            summons_withdraw_all();
            return all;
        }
    }
}
