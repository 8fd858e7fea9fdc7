/* Tells whether a malloc block has been freed since a given moment, even if its cell has been allocated again.
 *
 * The block's span becomes SPAN_OBSERVED, which sends its frees down the slow path, and there they are counted by
 * address. Cells share counters, so a tenancy may seem to have ended when it has not, but never the other way round. */
#ifndef CORE_TENANCY_H
#define CORE_TENANCY_H

#include "core/base.h"

/* Zero is one that has ended. */
typedef struct {
    uint64_t serial;
} tenancy;

/* Of the malloc block that holds all of `range`. If there is none, it has ended already. */
tenancy tenancy_observe(struct range range);
bool tenancy_lasts(struct range range, tenancy observed);

/* For the allocator, before it frees or resizes the block at `address` in a span that is SPAN_OBSERVED. */
void tenancy_end(uintptr_t address);

#endif
