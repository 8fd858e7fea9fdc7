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
bool roots_have(uintptr_t slot);

void roots_after_fork(void);

#endif
