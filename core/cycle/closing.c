#include "core/cycle/closing.h"

#include "core/cycle/participants.h"
#include "core/heap/heap.h"
#include "core/heap/reclaiming.h"
#include "core/os/kernel.h"
#include "core/pacing/brake.h"
#include "core/threads/collector_thread.h"
#include "core/threads/dormancy.h"
#include "core/threads/pause.h"

/* A cycle is abandoned when a thread has kept it from closing for this long. */
#define PATIENCE SECOND
#define LONGEST_INVITATION (16 * MILLISECOND)
/* Pauses that break before the budget is doubled. From the second on, the program runs less and less between them. */
#define BREAKS_PER_BUDGET 6

/* No thread waits longer than this for each other one to have its turn. */
#define LONGEST_TIME_SLICE (8 * MILLISECOND)

struct closing {
    nanoseconds budget;
    unsigned breaks;
    nanoseconds lagging_since, crowded_since, invitation;
};

static void note_break(struct closing *closing)
{
    closing->lagging_since = 0;
    brake_hurry(++closing->breaks > 1);
    if (closing->breaks % BREAKS_PER_BUDGET == 0) {
        closing->budget *= 2;
        stat_add(&stats.budget_widenings, 1);
    }
}

/* A budget in which every thread could have run has not brought them, so a wider one would only hold the rest longer.
 */
static bool crowd_is_hopeless(struct closing *closing)
{
    const nanoseconds now = os_now();
    closing->crowded_since = closing->crowded_since ? closing->crowded_since : now;
    return now - closing->crowded_since >= PATIENCE && closing->budget / 2 > threads_awake() * LONGEST_TIME_SLICE;
}

/* Leaves the other threads alone until those that did not answer are dormant. False when patience has run out. */
static bool await_laggards(struct plan plan, const struct backend *backend, struct closing *closing)
{
    if (!closing->lagging_since) {
        closing->lagging_since = os_now();
        closing->invitation = closing->budget / 4;
    } else {
        /* A repeat: the pause must not come round so often that it is all that the others do. */
        os_sleep(closing->invitation);
    }
    closing->invitation = min_of(closing->invitation * 2, LONGEST_INVITATION);
    while (os_now() - closing->lagging_since < PATIENCE && !collector_is_interrupted()) {
        if (pause_await_laggards(os_now() + closing->invitation))
            return true;
        if (backend->catch_up && !backend->catch_up(plan, closing->budget))
            return false;
    }
    if (!collector_is_interrupted())
        pause_give_up();
    return false;
}

/* Once a pause has broken, rounds fill the wait for a tick, so that the next finds few pages written. */
static bool muster(struct plan plan, const struct backend *backend, const struct closing *closing)
{
    while (!collector_is_interrupted() && pause_needs_muster()) {
        const nanoseconds until = closing->breaks && backend->catch_up ? pause_time_to_muster(closing->budget) : 0;
        while (os_now() < until)
            if (!backend->catch_up(plan, closing->budget))
                return false;
        if (pause_muster(closing->budget))
            break;
    }
    return true;
}

bool close_marking(struct plan plan, const struct backend *backend)
{
    /* What made the last cycle widen its budget is likely to be there still. */
    static nanoseconds last_budget;
    struct closing closing = {.budget = max_of(settings.pause, last_budget / 2)};
    for (bool behind = true; !collector_is_interrupted();) {
        if ((behind && backend->catch_up && !backend->catch_up(plan, closing.budget)) ||
            !muster(plan, backend, &closing))
            return false;
        if (!participants_at(plan, STEP_BEFORE_PAUSE)) {
            participants_at(plan, STEP_PAUSE_FAILED);
            return false;
        }
        const enum hold_result result = pause_hold(closing.budget);
        behind = false;
        if (result != HOLD_DONE)
            participants_at(plan, STEP_PAUSE_FAILED);
        if (result == HOLD_NO_CENSUS) {
            reclaiming_stop("the process's threads cannot be listed in /proc");
            return false;
        }
        if (result == HOLD_LAGGING) {
            if (!await_laggards(plan, backend, &closing))
                return false;
            continue;
        }
        if (result == HOLD_CROWDED && crowd_is_hopeless(&closing)) {
            pause_give_up();
            return false;
        }
        if (result == HOLD_DONE) {
            closing.crowded_since = 0;
            if (!participants_at(plan, STEP_IN_PAUSE) || !backend->close(plan) || !participants_at(plan, STEP_CLOSED)) {
                pause_cancel();
                participants_at(plan, STEP_PAUSE_FAILED);
                return false;
            }
            atomic_store(&heap.blacken, true);
            if (pause_release()) {
                last_budget = closing.budget;
                return participants_at(plan, STEP_PAUSE_HELD);
            }
            atomic_store(&heap.blacken, false);
            participants_at(plan, STEP_PAUSE_FAILED);
        }
        note_break(&closing);
        behind = closing.breaks % BREAKS_PER_BUDGET < 2;
    }
    return false;
}
