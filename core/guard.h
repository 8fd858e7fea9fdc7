/* Heap pages that the program protects or unmaps, such as the guard page of a coroutine's stack. The marker reads those
 * through the kernel, which cannot fault. */
#ifndef CORE_GUARD_H
#define CORE_GUARD_H

#include "core/base.h"

/* Zero until something has been guarded. */
INTERNAL _Atomic uint64_t guard_count;

static inline uint64_t guard_generation(void)
{
    return atomic_load(&guard_count);
}

/* Call before pages of any kind become unreadable. Returns when the collector will not read them in place. */
void guard_range(struct range range);

#endif
