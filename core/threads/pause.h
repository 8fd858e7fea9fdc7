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

/* Unless the result is HOLD_DONE, the threads have been released again. */
enum hold_result pause_hold(nanoseconds budget);
/* Each is false if the pause has broken. */
bool pause_make_firm(void);
bool pause_release(void);
/* Ends a pause whose work will not stand. */
void pause_cancel(void);

/* After HOLD_LAGGING: waits until the threads that lagged are dormant or gone, or are about to be signalled. False if
 * `deadline` comes first. */
bool pause_await_laggards(nanoseconds deadline);
void pause_stop_inviting(void);

#endif
