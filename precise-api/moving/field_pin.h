/* The mover of RTGC_MOVER=pin. */
#ifndef PRECISE_API_MOVING_FIELD_PIN_H
#define PRECISE_API_MOVING_FIELD_PIN_H

#include "precise-api/moving/mover.h"

INTERNAL const struct mover field_pin_mover;

/* Drops the hazard pointers of the threads that fork left behind. */
void field_pin_after_fork(void);
/* Drops those of the caller's accesses in this part of its stack, which it is jumping out of. */
void field_pin_unwind(struct range left);

#endif
