/* Temporary roots keep an address valid while only libc has it: the argument of a new thread, or the result of one that
 * has not been joined. Unlike pins they need no room in the heap and never wait, and the object may move. */
#ifndef PRECISE_API_COLLECTOR_TEMP_ROOTS_H
#define PRECISE_API_COLLECTOR_TEMP_ROOTS_H

#include "precise-api/collector/tracer.h"

/* NULL if the address is in no typed object. */
struct temp_root *temp_root_add(uintptr_t address);
void temp_root_remove(struct temp_root *root);

/* For the collector. */
void temp_roots_visit(struct tracer *tracer);

#endif
