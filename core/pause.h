/* The closing pause: the one moment at which no thread of the program runs.
 *
 *   OPEN --hold--> HOLDING --release--> OPEN                  the pause held, and its work stands
 *     ^             |  +--make firm--> FIRM --release--> OPEN  the same, with no deadline
 *     |             +--a held thread reaches the deadline--> OPEN   the pause broke
 *     |             +--a thread does not answer--> INVITING
 *     +---------------------------------------------+
 *
 * Held threads watch the deadline themselves, so a collector that is slow or preempted cannot keep them. While
 * INVITING, only the threads that lagged stop when they can, briefly, so that the next attempt finds them dormant. */
#ifndef CORE_PAUSE_H
#define CORE_PAUSE_H

#include "core/thread.h"

enum pause_stage { PAUSE_OPEN, PAUSE_INVITING, PAUSE_HOLDING, PAUSE_FIRM, PAUSE_STAGES };

struct pause {
    _Atomic uint32_t word;    /* the stage, plus PAUSE_STAGES for each pause so far */
    _Atomic uint32_t answers; /* advances when a thread goes dormant outside OPEN; the collector sleeps on it */
    _Atomic nanoseconds deadline;
    _Atomic nanoseconds broken_at;
    _Atomic bool listening; /* the collector is asleep on `answers`, or about to be */
    nanoseconds began, length;
};
INTERNAL struct pause pause_state;

/* Must this thread stop? The load is sequentially consistent: see "waking" in thread.h. */
static inline bool pause_wants(const struct thread *thread)
{
    const uint32_t stage = atomic_load(&pause_state.word) % PAUSE_STAGES;
    return stage != PAUSE_OPEN && (stage != PAUSE_INVITING || load_relaxed(&thread->lagging));
}

/* For a thread that has just gone dormant. */
void pause_announce_sleep(void);
/* For a dormant thread: returns when the pause no longer wants it. */
void pause_sit_out(struct thread *self);

/* The rest is for the collector. */

enum hold_result {
    HOLD_DONE,
    HOLD_CROWDED,  /* there are more running threads than can answer within the budget */
    HOLD_LAGGING,  /* a few did not answer, or there is one that we do not know yet */
    HOLD_NO_CENSUS /* the threads cannot be listed */
};

/* Unless the result is HOLD_DONE, the threads have been released again. */
enum hold_result pause_hold(nanoseconds budget);
/* Each is false if the pause has broken. */
bool pause_make_firm(void);
bool pause_release(void);
/* Ends a pause whose work will not stand. */
void pause_cancel(void);

/* After HOLD_LAGGING: waits until the threads that lagged are dormant or gone, or until `deadline`. */
bool pause_await_laggards(nanoseconds deadline);
void pause_stop_inviting(void);

void pause_after_fork(void);

#endif
