/* Holds keep an address valid while only libc has it: the argument of a new thread, or the result of one that has not
 * been joined. Unlike pins they need no room in the heap and never wait, and the object may move. */
#ifndef PRECISE_HOLDS_H
#define PRECISE_HOLDS_H

#include "core/client.h"
#include "precise-api/tracer.h"

/* NULL if the address is in no typed object. */
struct hold *hold_take(uintptr_t address);
void hold_release(struct hold *hold);

/* For the collector. */
void holds_visit(struct tracer *tracer);

#endif
