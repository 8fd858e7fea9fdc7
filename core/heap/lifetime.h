/* Tells whether a malloc block has been freed since a given moment, even if its cell has been allocated again.
 *
 * The block's span becomes SPAN_OBSERVED, which sends its frees down the slow path, and there they are counted by
 * address. Cells share counters, so a lifetime may seem to have ended when it has not, but never the reverse. */
#ifndef CORE_HEAP_LIFETIME_H
#define CORE_HEAP_LIFETIME_H

#include "core/base/base.h"

/* Zero is one that has ended. */
typedef struct {
    uint64_t serial;
} lifetime;

/* Of the malloc block that holds all of `range`. If there is none, it has ended already. */
lifetime lifetime_observe(struct range range);
bool lifetime_lasts(struct range range, lifetime observed);

/* For the allocator, before it frees or resizes the block at `address` in a span that is SPAN_OBSERVED. */
void lifetime_end(uintptr_t address);

#endif
