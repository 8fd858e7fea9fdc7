/* Ragged handshakes: every thread does a small task, each in its own time, and none waits for another or for the
 * collector. For each round a thread's `answer` goes
 *
 *   owed --the thread claims it, on waking--> ANSWERING --> ANSWERED --the collector has followed up--> SETTLED
 *     +--------the collector did the task while the thread lay dormant from start to finish--------------^
 *
 * Our signal handler and a poll both count as a short sleep. A thread that wakes while the collector is at its task
 * does not wait: it does the task again itself. */
#ifndef CORE_RAGGED_H
#define CORE_RAGGED_H

#include "core/os/kernel.h"
#include "core/thread.h"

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

/* For the collector. Returns when every thread has done the task, or false if the collector was interrupted. */
bool ragged_handshake(const struct ragged_task *task);

static inline bool ragged_still_dormant(const struct thread *thread, uint64_t state)
{
    atomic_thread_fence(memory_order_acquire);
    return !((atomic_load(&thread->state) ^ state) & ~(uint64_t)(THREAD_SIGNALLED | THREAD_RELIEVED));
}

/* The load is sequentially consistent: see "waking" in thread.h. */
static inline bool ragged_wants(const struct thread *self)
{
    return atomic_load(&ragged.round) != load_relaxed(&self->ragged.noticed);
}

/* For thread_wake. */
void ragged_answer(struct thread *self);
/* For a record that is being filled in: its thread owes nothing for the rounds so far. */
void ragged_excuse(struct thread *thread);

/* Between these calls the thread's answer is put off, so they bracket what must not be seen half done. They nest. */
static inline void ragged_defer(struct thread *self)
{
    const unsigned depth = load_relaxed(&self->ragged.deferring);
    if (!depth)
        self->ragged.deferred_at = os_stack_pointer();
    atomic_signal_fence(memory_order_seq_cst);
    store_relaxed(&self->ragged.deferring, depth + 1);
    atomic_signal_fence(memory_order_seq_cst);
}

static inline void ragged_allow(struct thread *self)
{
    atomic_signal_fence(memory_order_seq_cst);
    atomic_store_explicit(&self->ragged.deferring, load_relaxed(&self->ragged.deferring) - 1, memory_order_release);
    atomic_signal_fence(memory_order_seq_cst);
    if (unlikely(ragged_wants(self)))
        thread_wait(NULL, 0, 0);
}

/* For a thread that is jumping out of this part of its stack. A signal handler may have interrupted it there while it
 * was answering or putting that off. */
void ragged_unwind(struct thread *self, struct range left);

/* How the collector waits for the program's threads, which never make a system call to wake it: it spins briefly, and
 * then sleeps for longer and longer. */
struct patience {
    nanoseconds began;
};

/* Returns how long it has been waiting. */
nanoseconds patience_bide(struct patience *patience);

#endif
