/* The closing pause, as the program's threads see it. It is the one moment at which none of them runs.
 *
 *   OPEN --hold--> HOLDING --release--> OPEN                  the pause held, and its work stands
 *     ^             |  +--make firm--> FIRM --release--> OPEN  the same, with no deadline
 *     |             +--a held thread reaches the deadline--> OPEN   the pause broke
 *     |             +--a thread does not answer--> INVITING
 *     +---------------------------------------------+
 *
 * Held threads watch the deadline themselves, so a collector that is slow or preempted cannot keep them. While
 * INVITING, only the threads that lagged stop when they can, briefly, so that the next attempt finds them dormant. An
 * invitation may be timed to begin later, since the collector cannot count on having a processor then. */
#ifndef CORE_THREADS_SAFEPOINT_H
#define CORE_THREADS_SAFEPOINT_H

#include "core/threads/thread.h"

enum pause_stage { PAUSE_OPEN, PAUSE_INVITING, PAUSE_HOLDING, PAUSE_FIRM, PAUSE_STAGES };

struct pause {
    _Atomic uint32_t word;    /* the stage, plus PAUSE_STAGES for each pause so far */
    _Atomic uint32_t answers; /* advances when a thread goes dormant outside OPEN; the collector sleeps on it */
    _Atomic nanoseconds deadline;
    _Atomic nanoseconds broken_at;
    _Atomic nanoseconds invited_from, invited_for;
    _Atomic nanoseconds first_stop; /* when a thread first had to wait, since the collector cleared this */
    _Atomic bool listening;         /* the collector is asleep on `answers`, or about to be */
    nanoseconds began, length;
};
INTERNAL struct pause pause_state;

static inline enum pause_stage pause_stage_of(uint32_t word)
{
    return (enum pause_stage)(word % PAUSE_STAGES);
}

static inline uint32_t pause_at_stage(uint32_t word, enum pause_stage stage)
{
    return word - word % PAUSE_STAGES + stage;
}

static inline bool pause_invites(const struct thread *thread)
{
    return load_relaxed(&thread->lagging) && os_now() >= atomic_load(&pause_state.invited_from);
}

/* Must this thread stop? The load is sequentially consistent: see "waking" in dormancy.h. */
static inline bool pause_wants(const struct thread *thread)
{
    const uint32_t stage = atomic_load(&pause_state.word) % PAUSE_STAGES;
    return stage != PAUSE_OPEN && (stage != PAUSE_INVITING || pause_invites(thread)) && !atomic_load(&thread->excused);
}

/* For a thread that has just gone dormant. */
void pause_announce_sleep(void);
/* For a dormant thread: returns when the pause no longer wants it. */
void pause_sit_out(struct thread *self);

void pause_after_fork(void);

#endif
