/* The spines of fragmented arrays: see layout.h. */
#ifndef PRECISE_API_ARRAYS_SPINES_H
#define PRECISE_API_ARRAYS_SPINES_H

#include "precise-api/arrays/layout.h"

void spines_start(void);

/* No spine that a thread sees between these calls is reused. Both are wait-free. */
typedef struct {
    _Atomic int64_t *counter;
} spine_pin;
spine_pin spines_pin(void);
void spines_unpin(spine_pin pin);

/* Room for a spine, or NULL. The caller must have a pin, and keep it until the sentinel is allocated. */
uintptr_t *spine_take(size_t leaves);
/* Adds `count` leaves that follow one another in memory. */
void spine_append(struct array *array, uintptr_t first_leaf, size_t count);

void spines_after_fork(void);

#endif
