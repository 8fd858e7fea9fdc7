/* Ragged handshakes: every thread does a small task, each in its own time, and none waits for another or for the
 * collector. For each round a thread's `answer` goes
 *
 *   owed --the thread claims it, on waking--> ANSWERING --> ANSWERED --the collector has followed up--> SETTLED
 *     +--------the collector did the task while the thread lay dormant from start to finish--------------^
 *
 * Our signal handler and a poll both count as a short sleep. A thread that wakes while the collector is at its task
 * does not wait: it does the task again itself. */
#ifndef CORE_THREADS_RAGGED_ANSWER_H
#define CORE_THREADS_RAGGED_ANSWER_H

#include "core/threads/thread.h"

struct ragged_task {
    /* By the thread, with its registers in memory as if it were dormant. It may be in a signal handler. */
    void (*answer)(struct thread *self);
    /* By the collector, for a thread that was dormant in `state`. Since the thread may wake at any time, what this
     * reads may be torn unless ragged_still_dormant says otherwise afterwards. */
    void (*stand_in)(struct thread *thread, uint64_t state);
    /* By the collector, after `answer`, while the thread runs on. */
    void (*follow_up)(struct thread *thread);
    /* By a thread that wakes to find that the collector has stood in for it. */
    void (*catch_up)(struct thread *self);
};

struct ragged {
    _Alignas(CACHE_LINE) _Atomic uint64_t round;
    const struct ragged_task *_Atomic task;
};
INTERNAL struct ragged ragged;

/* `answer` is one of these plus RAGGED_STAGES times the round. */
enum ragged_stage { RAGGED_ANSWERING, RAGGED_ANSWERED, RAGGED_SETTLED, RAGGED_STAGES };

static inline uint64_t ragged_at_stage(uint64_t round, enum ragged_stage stage)
{
    return round * RAGGED_STAGES + stage;
}

static inline bool ragged_advance(struct thread *thread, uint64_t from, uint64_t to)
{
    return atomic_compare_exchange_strong(&thread->ragged.answer, &from, to);
}

/* The load is sequentially consistent: see "waking" in dormancy.h. */
static inline bool ragged_wants(const struct thread *self)
{
    return atomic_load(&ragged.round) != load_relaxed(&self->ragged.noticed);
}

/* For thread_wake. */
void ragged_answer(struct thread *self);
/* For a record that is being filled in: its thread owes nothing for the rounds so far. */
void ragged_excuse(struct thread *thread);

/* Until ragged_allow the thread's answer is put off, so the two bracket what must not be seen half done. They nest. */
static inline void ragged_defer(struct thread *self)
{
    const unsigned depth = load_relaxed(&self->ragged.deferring);
    if (!depth)
        self->ragged.deferred_at = os_stack_pointer();
    atomic_signal_fence(memory_order_seq_cst);
    store_relaxed(&self->ragged.deferring, depth + 1);
    atomic_signal_fence(memory_order_seq_cst);
}

#endif
