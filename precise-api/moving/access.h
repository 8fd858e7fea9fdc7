/* Loads, stores and swaps by the program's threads, on objects that may be moving. */
#ifndef PRECISE_API_MOVING_ACCESS_H
#define PRECISE_API_MOVING_ACCESS_H

#include "precise-api/moving/mover.h"

/* The one that RTGC_MOVER chooses. */
const struct mover *current_mover(void);

/* Makes an access wherever the field is now. */
void move_access(struct access *access);

#endif
