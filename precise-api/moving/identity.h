/* Pins and identity hashes. */
#ifndef PRECISE_API_MOVING_IDENTITY_H
#define PRECISE_API_MOVING_IDENTITY_H

#include "precise-api/heap/slab.h"

/* The hash of its first address, which the collector writes down when it moves the object. */
uint32_t object_hash(struct object object);

#endif
