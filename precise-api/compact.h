/* The collector's side of a round of moving: see move.h. */
#ifndef PRECISE_COMPACT_H
#define PRECISE_COMPACT_H

#include "precise-api/slab.h"

enum urge { COMPACT_NEVER, COMPACT_IF_WORTH_IT, COMPACT_NOW };

/* Empties some of the sweep's sparse slabs and offers the rest for allocation. True if it began a round. */
bool compact_slabs(struct slab *sparse, enum urge urge);

/* Takes up whatever an earlier round left unfinished. It must come before marking. */
void compact_settle(void);

#endif
