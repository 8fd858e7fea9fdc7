#include "core/ragged.h"

#include "core/collector.h"
#include "core/handshake.h"
#include "core/stats.h"

#define SPIN_TIME (15 * MICROSECOND)
#define SHORTEST_NAP (20 * MICROSECOND)
#define LONGEST_NAP (2 * MILLISECOND)
/* A thread that allocates answers within this time, and is spared the signal. */
#define GRACE (30 * MICROSECOND)

/* `answer` is one of these plus STAGES times the round. */
enum stage { ANSWERING, ANSWERED, SETTLED, STAGES };

struct ragged ragged;

static uint64_t at_stage(uint64_t round, enum stage stage)
{
    return round * STAGES + stage;
}

void ragged_excuse(struct thread *thread)
{
    const uint64_t round = atomic_load(&ragged.round);
    store_relaxed(&thread->ragged.deferring, 0);
    store_relaxed(&thread->ragged.scanned_through, 0);
    store_relaxed(&thread->ragged.noticed, round);
    atomic_store(&thread->ragged.answer, at_stage(round, SETTLED));
}

static bool advance(struct thread *thread, uint64_t from, uint64_t to)
{
    return atomic_compare_exchange_strong(&thread->ragged.answer, &from, to);
}

void ragged_answer(struct thread *self)
{
    while (!load_relaxed(&self->ragged.deferring) && ragged_wants(self)) {
        ragged_defer(self);
        const uint64_t round = atomic_load(&ragged.round), answer = atomic_load(&self->ragged.answer);
        const struct ragged_task *task = atomic_load(&ragged.task);
        if (answer < at_stage(round, ANSWERING) && advance(self, answer, at_stage(round, ANSWERING))) {
            task->answer(self);
            atomic_store_explicit(&self->ragged.answer, at_stage(round, ANSWERED), memory_order_release);
        } else if (load_relaxed(&self->ragged.noticed) != round) {
            task->catch_up(self);
        }
        store_relaxed(&self->ragged.noticed, round);
        atomic_store(&self->ragged.deferring, 0);
    }
}

void ragged_unwind(struct thread *self, struct range left)
{
    if (!load_relaxed(&self->ragged.deferring) || !range_has(left, self->ragged.deferred_at))
        return;
    /* An answer that was cut short is owed again. */
    const uint64_t answer = atomic_load(&self->ragged.answer);
    if (answer % STAGES == ANSWERING)
        atomic_store(&self->ragged.answer, answer - 1);
    store_relaxed(&self->ragged.deferring, 1);
    ragged_allow(self);
}

nanoseconds patience_bide(struct patience *patience)
{
    const nanoseconds now = os_now();
    patience->began = patience->began ? patience->began : now;
    const nanoseconds waited = now - patience->began;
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
    const uint64_t answer = atomic_load(&thread->ragged.answer), settled = at_stage(round, SETTLED);
    if (!thread_is_mutator(thread) || answer == settled)
        return true;
    if (answer == at_stage(round, ANSWERED)) {
        task->follow_up(thread);
        return advance(thread, answer, settled);
    }
    const uint64_t state = atomic_load(&thread->state);
    if (answer == at_stage(round, ANSWERING) || atomic_load(&thread->ragged.deferring))
        return false;
    if (state & THREAD_DORMANT) {
        task->stand_in(thread, state);
        return ragged_still_dormant(thread, state) && advance(thread, answer, settled);
    }
    if (signal)
        handshake_request(thread);
    return false;
}

bool ragged_handshake(const struct ragged_task *task)
{
    /* Without /proc, the threads that have registered are all that we can know. */
    handshake_prepare();
    atomic_store(&ragged.task, task);
    const uint64_t round = atomic_fetch_add(&ragged.round, 1) + 1;
    stat_add(&stats.handshakes, 1);
    struct patience patience = {0};
    for (nanoseconds waited = 0, next_review = MILLISECOND;; waited = patience_bide(&patience)) {
        if (waited >= next_review) {
            /* A thread may have ended, or lost its signal to another handler. */
            FOR_EACH_THREAD(thread)
                if (atomic_load(&thread->ragged.answer) != at_stage(round, SETTLED))
                    thread_reap(thread);
            handshake_prepare();
            next_review = waited + min_of(waited, 100 * MILLISECOND);
        }
        bool all = true;
        FOR_EACH_THREAD(thread)
            all &= settle(thread, round, waited >= GRACE);
        if (all || collector_is_interrupted())
            return all;
    }
}
