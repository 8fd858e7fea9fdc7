/* Ephemerons (Hayes). t/models/ephemerons.pml is the model. A tracer that finds one whose key is white sets it aside,
 * and the collector makes it a waiter (waiters.h) for the key. */
#ifndef PRECISE_API_COLLECTOR_EPHEMERONS_H
#define PRECISE_API_COLLECTOR_EPHEMERONS_H

#include "precise-api/collector/tracer.h"

rtgc_ephemeron *ephemeron_new(const void *key, uint64_t value, rtgc_slot_kind holds);

/* The rest is for the collector. */

/* While no other thread is tracing: takes up those that have been set aside. False if there were none. */
bool ephemerons_take_up(struct tracer *tracer);
/* For a cycle that is abandoned. */
void ephemerons_forget(void);
/* After marking: clears those whose keys are white. */
void ephemerons_clear(void);

#endif
