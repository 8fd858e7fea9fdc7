/* Registered roots. */
#ifndef PRECISE_ROOTS_H
#define PRECISE_ROOTS_H

#include "precise-api/tracer.h"

/* For the collector. */
void roots_visit(struct tracer *tracer);
bool roots_have(uintptr_t slot);

void roots_after_fork(void);

#endif
