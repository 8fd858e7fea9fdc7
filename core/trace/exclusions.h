/* Parts of the roots that one cycle does not scan, such as dead stack frames. There are none unless a participant of
 * the cycle adds some. For the collector's thread. */
#ifndef CORE_TRACE_EXCLUSIONS_H
#define CORE_TRACE_EXCLUSIONS_H

#include "core/os/memory.h"

/* In address order, and apart from each other, after exclusions_settle. */
INTERNAL struct range_list exclusions;

void exclusions_clear(void);
void exclusions_add(struct range range);
/* Must come between adding and scanning. */
void exclusions_settle(void);
/* Takes `range` out again. */
void exclusions_lift(struct range range);

/* Cuts the first stretch that is to be scanned off `*rest`. Empty when none is left. */
struct range exclusions_next_part(struct range *rest);

/* Does any excluded byte lie in `range`? */
bool exclusions_touch(struct range range);

#endif
