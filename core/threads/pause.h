/* The closing pause, as the collector runs it. safepoint.h has its stages. */
#ifndef CORE_THREADS_PAUSE_H
#define CORE_THREADS_PAUSE_H

#include "core/base/base.h"

enum hold_result {
    HOLD_DONE,
    HOLD_CROWDED,  /* there are more running threads than can answer within the budget */
    HOLD_LAGGING,  /* a few did not answer, or there is one that we do not know yet */
    HOLD_NO_CENSUS /* the threads cannot be listed */
};

/* A thread that neither allocates nor blocks answers only at the scheduler's tick (summons.h), which may be further off
 * than the budget allows. So before a pause such threads are mustered: invited to stop at one and the same tick. The
 * pause that follows counts from the moment that the first of them stopped. */
bool pause_needs_muster(void);
/* The last moment at which to call it, if it is to be at the next tick. */
nanoseconds pause_time_to_muster(nanoseconds budget);
/* True if they are all there. If not, they have been released again. */
bool pause_muster(nanoseconds budget);

/* Unless the result is HOLD_DONE, the threads have been released again. */
enum hold_result pause_hold(nanoseconds budget);
/* Each is false if the pause has broken. */
bool pause_make_firm(void);
bool pause_release(void);
/* Undoes pause_make_firm, and puts the deadline off by `extension`. */
void pause_relax(nanoseconds extension);
/* Ends a pause whose work will not stand. */
void pause_cancel(void);

/* After HOLD_LAGGING: waits until the threads that lagged are dormant or gone, or are about to be signalled. False if
 * `deadline` comes first. */
bool pause_await_laggards(nanoseconds deadline);
/* The cycle is abandoned for want of an answer. If that goes on, the operator is told. */
void pause_give_up(void);
void pause_stop_inviting(void);

#endif
