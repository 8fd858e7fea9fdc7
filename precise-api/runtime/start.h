/* Precise mode starts with the program's first use of it, so that other programs pay nothing. */
#ifndef PRECISE_API_RUNTIME_START_H
#define PRECISE_API_RUNTIME_START_H

#include "precise-api/heap/slab.h"

bool precise_start_slowly(void);

/* Sets precise mode up, once. False if the library has no heap. */
static ALWAYS_INLINE bool precise_start(void)
{
    return likely(precise_has_started()) || precise_start_slowly();
}

#endif
