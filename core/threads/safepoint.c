#include "core/threads/safepoint.h"

#include "core/base/settings.h"

struct pause pause_state;

void pause_announce_sleep(void)
{
    atomic_fetch_add(&pause_state.answers, 1);
    if (atomic_load(&pause_state.listening))
        futex_wake_all(&pause_state.answers);
}

void pause_sit_out(struct thread *self)
{
    nanoseconds invitation_ends = 0;
    for (uint32_t word; pause_stage_of(word = atomic_load(&pause_state.word)) != PAUSE_OPEN;) {
        const nanoseconds now = os_now();
        if (pause_stage_of(word) == PAUSE_FIRM) {
            futex_wait(&pause_state.word, word, FOREVER);
        } else if (pause_stage_of(word) == PAUSE_HOLDING) {
            const nanoseconds deadline = atomic_load(&pause_state.deadline);
            if (now < deadline) {
                futex_wait(&pause_state.word, word, deadline);
            } else if (atomic_compare_exchange_strong(&pause_state.word, &word, pause_at_stage(word, PAUSE_OPEN))) {
                atomic_store(&pause_state.broken_at, now);
                futex_wake_all(&pause_state.word);
            }
        } else {
            invitation_ends = invitation_ends ? invitation_ends : now + settings.pause;
            if (now >= invitation_ends)
                store_relaxed(&self->lagging, false);
            if (!load_relaxed(&self->lagging))
                return;
            futex_wait(&pause_state.word, word, invitation_ends);
        }
    }
}

void pause_after_fork(void)
{
    pause_state = (struct pause){0};
}
