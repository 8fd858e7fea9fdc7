/* Delaying a thread that outruns the collector.
 *
 * A thread that sleeps gives up its processor, and may have to wait a whole time slice to get it back, however short
 * the sleep. So a short delay is spun out, unless the processor may be of use to the collector or to anyone else. */
#ifndef CORE_PACING_THROTTLE_H
#define CORE_PACING_THROTTLE_H

#include "core/base/base.h"

/* For the collector, as a trace begins: decides whether threads spin during it. True if they do. */
bool throttle_review(void);

/* Holds the calling thread up for about this long, and counts that. The thread may go dormant. */
void throttle(nanoseconds length);
/* For a thread that has been delayed in some other way, until now. */
void throttle_count(nanoseconds began);

#endif
