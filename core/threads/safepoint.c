#include "core/threads/safepoint.h"

struct pause pause_state;

void pause_announce_sleep(void)
{
    atomic_fetch_add(&pause_state.answers, 1);
    if (atomic_load(&pause_state.listening))
        futex_wake_all(&pause_state.answers);
}

static void wait_from(nanoseconds now, uint32_t word, nanoseconds deadline)
{
    nanoseconds none = 0;
    if (!load_relaxed(&pause_state.first_stop))
        atomic_compare_exchange_strong(&pause_state.first_stop, &none, now);
    futex_wait(&pause_state.word, word, deadline);
}

void pause_sit_out(struct thread *self)
{
    uint32_t invitation = PAUSE_OPEN;
    nanoseconds invitation_ends = 0;
    for (uint32_t word;
         pause_stage_of(word = atomic_load(&pause_state.word)) != PAUSE_OPEN && !atomic_load(&self->excused);) {
        const nanoseconds now = os_now();
        if (pause_stage_of(word) == PAUSE_FIRM) {
            wait_from(now, word, FOREVER);
        } else if (pause_stage_of(word) == PAUSE_HOLDING) {
            const nanoseconds deadline = atomic_load(&pause_state.deadline);
            if (now < deadline) {
                wait_from(now, word, deadline);
            } else if (atomic_compare_exchange_strong(&pause_state.word, &word, pause_at_stage(word, PAUSE_OPEN))) {
                atomic_store(&pause_state.broken_at, now);
                futex_wake_all(&pause_state.word);
            }
        } else {
            if (word != invitation) {
                invitation = word;
                invitation_ends = now + atomic_load(&pause_state.invited_for);
            }
            if (now >= invitation_ends)
                store_relaxed(&self->lagging, false);
            if (!pause_invites(self))
                return;
            wait_from(now, word, invitation_ends);
        }
    }
}

void pause_after_fork(void)
{
    pause_state = (struct pause){0};
}
