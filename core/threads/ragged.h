/* Running a ragged handshake, and the parts of a thread's side that may put it to sleep. ragged_answer.h has the
 * protocol. */
#ifndef CORE_THREADS_RAGGED_H
#define CORE_THREADS_RAGGED_H

#include "core/threads/dormancy.h"
#include "core/threads/ragged_answer.h"

/* For the collector. Returns when every thread has done the task, or false if the collector was interrupted. */
bool ragged_handshake(const struct ragged_task *task);

static inline bool ragged_still_dormant(const struct thread *thread, uint64_t state)
{
    atomic_thread_fence(memory_order_acquire);
    return !((atomic_load(&thread->state) ^ state) & ~(uint64_t)(THREAD_SIGNALLED | THREAD_HEAPS_TAKEN));
}

/* Ends what ragged_defer began. */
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
struct backoff {
    nanoseconds began;
};

/* Returns how long it has been waiting. */
nanoseconds backoff_wait(struct backoff *backoff);

#endif
