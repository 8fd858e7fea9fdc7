/* Parts of the heap that are roots for one cycle, whatever cells they lie in. The marker treats them as it does marked
 * cells, so they are scanned again when they have been written. There are none unless a participant of the cycle adds
 * some. For the collector's thread. */
#ifndef CORE_TRACE_INCLUSIONS_H
#define CORE_TRACE_INCLUSIONS_H

#include "core/base/base.h"

void inclusions_clear(void);
void inclusions_add(struct range range);
/* Must come between adding and scanning. False if one was dropped for want of memory. */
bool inclusions_settle(void);

/* Shows the visitor what is included of `bounds`. */
void inclusions_visit(struct range bounds, struct range_visitor *visitor);

#endif
