/* The fragments that arrays are made of: see layout.h. */
#ifndef PRECISE_API_ARRAYS_FRAGMENTS_H
#define PRECISE_API_ARRAYS_FRAGMENTS_H

#include "precise-api/arrays/layout.h"

INTERNAL struct kind fragment_kind, large_array_kind;

/* Free fragments in a row, in a slab that the caller holds until fragments_release. */
struct fragment_run {
    struct slab *slab; /* NULL if there is no memory */
    size_t first, count;
};

static inline uintptr_t run_address(struct fragment_run run)
{
    return run.slab->start + run.first * FRAGMENT_BYTES;
}

/* False if there is no memory. */
bool fragments_start(void);
/* At least `least` fragments, and up to `most` if they follow. Never collects. `has_waited` is for
 * shortage_create_slab. */
struct fragment_run fragments_find(size_t least, size_t most, bool has_waited);
void fragments_release(struct fragment_run run);
/* Allocates the fragments. They must be reachable before the thread next allows a handshake. */
void fragments_grant(struct fragment_run run);
/* Changes when any thread is granted fragments. */
uint64_t fragments_grants(void);

#endif
