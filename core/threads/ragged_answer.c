#include "core/threads/ragged_answer.h"

struct ragged ragged;

void ragged_excuse(struct thread *thread)
{
    const uint64_t round = atomic_load(&ragged.round);
    store_relaxed(&thread->ragged.deferring, 0);
    store_relaxed(&thread->ragged.scanned_through, 0);
    store_relaxed(&thread->ragged.noticed, round);
    atomic_store(&thread->ragged.answer, ragged_at_stage(round, RAGGED_SETTLED));
}

void ragged_answer(struct thread *self)
{
    while (!load_relaxed(&self->ragged.deferring) && ragged_wants(self)) {
        ragged_defer(self);
        const uint64_t round = atomic_load(&ragged.round), answer = atomic_load(&self->ragged.answer);
        const struct ragged_task *task = atomic_load(&ragged.task);
        if (answer < ragged_at_stage(round, RAGGED_ANSWERING) &&
            ragged_advance(self, answer, ragged_at_stage(round, RAGGED_ANSWERING))) {
            task->answer(self);
            atomic_store_explicit(&self->ragged.answer, ragged_at_stage(round, RAGGED_ANSWERED), memory_order_release);
        } else if (load_relaxed(&self->ragged.noticed) != round) {
            task->catch_up(self);
        }
        store_relaxed(&self->ragged.noticed, round);
        atomic_store(&self->ragged.deferring, 0);
    }
}
