/* Under RTGC_VERIFY: what was left in memory that has been a root, a root range or a fiber's stack. While such a word
 * stays as it was, it is not taken for a root that the program forgot to register. */
#ifndef PRECISE_API_COLLECTOR_LEFTOVERS_H
#define PRECISE_API_COLLECTOR_LEFTOVERS_H

#include "core/base/base.h"

/* For any thread. */
void leftovers_note(uintptr_t slot, uintptr_t word);
/* The collector notes the words of this memory later, if it is still there. */
void leftovers_retire(struct range memory);

/* The rest is for the collector. */

/* Visits the memory that has been retired since the last call. */
void leftovers_take_retired(struct range_visitor *visitor);
bool leftovers_have(uintptr_t slot, uintptr_t word);

#endif
