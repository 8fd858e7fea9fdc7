/* Holding back the threads that allocate faster than a cycle allows. The pacer sets it, in bytes in use. */
#ifndef CORE_PACING_BRAKE_H
#define CORE_PACING_BRAKE_H

#include "core/base/base.h"

/* For a thread that has just added `growth`, and so brought the heap to `used`. It may sleep, dormant. */
void brake_apply(size_t used, size_t growth);

/* From `from` on, threads are delayed so that the heap grows by about `allowance` in the expected time. The delays
 * double for each `overrun` beyond that. */
struct growth_limit {
    size_t from, allowance, overrun;
    nanoseconds expected;
};
void brake_limit_growth(struct growth_limit limit);
/* Delays each of them, whatever the growth. */
void brake_hurry(bool hurry);

/* Beyond this they wait, for up to a second at a time. The second only ever brings the point nearer. */
void brake_halt_at(size_t used);
void brake_halt_by(size_t used);

void brake_release(void);

#endif
