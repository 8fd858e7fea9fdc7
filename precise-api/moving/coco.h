/* The default mover. */
#ifndef PRECISE_API_MOVING_COCO_H
#define PRECISE_API_MOVING_COCO_H

#include "precise-api/moving/mover.h"

INTERNAL const struct mover coco_mover;

#endif
