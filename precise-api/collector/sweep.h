/* The sweep: frees white cells, gives back empty slabs and offers the others for allocation. */
#ifndef PRECISE_API_COLLECTOR_SWEEP_H
#define PRECISE_API_COLLECTOR_SWEEP_H

#include "precise-api/heap/slab.h"

struct sweep_result {
    size_t survived;
    /* Slabs of movable kinds that may be worth emptying, linked by `next_sparse`. They have not been offered. */
    struct slab *sparse;
};

struct sweep_result sweep_slabs(void);

/* Lets threads allocate from the slab, if nobody holds it and it has room. */
void sweep_offer(struct slab *slab);

#endif
