/* Registered roots. */
#ifndef PRECISE_API_COLLECTOR_ROOTS_H
#define PRECISE_API_COLLECTOR_ROOTS_H

#include "precise-api/collector/tracer.h"

void roots_add(const volatile void *slot);

/* For the collector. */
void roots_visit(struct tracer *tracer);
/* Under RTGC_VERIFY: did the slot hold this when it was removed, not long ago? */
bool roots_had(uintptr_t slot, uintptr_t value);

void roots_after_fork(void);

#endif
