/* Registered roots. */
#ifndef PRECISE_API_COLLECTOR_ROOTS_H
#define PRECISE_API_COLLECTOR_ROOTS_H

#include "precise-api/collector/tracer.h"

/* Why the slot cannot be a root, or NULL if it can. */
const char *roots_objection(const volatile void *slot);
/* False if there is no memory. With `beyond_limit`, only the kernel can refuse. */
bool roots_add(const volatile void *slot, rtgc_slot_kind holds, bool beyond_limit);

/* For the collector. */
void roots_visit(struct tracer *tracer);
void roots_visit_weak(bool (*settle)(reference_slot *slot));
/* Under RTGC_VERIFY: is the slot a root, or did it hold this when it was removed, not long ago? */
bool roots_had(uintptr_t slot, uintptr_t value);

void roots_after_fork(void);

#endif
