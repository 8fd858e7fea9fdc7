/* The collector's side of a round of moving: see move_word.h. */
#ifndef PRECISE_API_MOVING_COMPACT_H
#define PRECISE_API_MOVING_COMPACT_H

#include "precise-api/heap/slab.h"

enum compaction { COMPACT_NEVER, COMPACT_IF_WORTH_IT, COMPACT_NOW };

/* Empties some of the sweep's sparse slabs and offers the rest for allocation. True if it began a round. */
bool compact_slabs(struct slab *sparse, enum compaction compaction);

/* Takes up whatever an earlier round left unfinished. It must come before marking. */
void compact_settle(void);

#endif
