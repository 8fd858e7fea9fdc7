/* Moving the contents of one large block to another, for realloc, without having both resident at once.
 *
 * The kernel moves the pages, and both ranges stay mapped throughout, so a marker may be reading either. While writes
 * are tracked the pages are copied instead, a piece at a time, since moved ones would leave the tracking. */
#ifndef CORE_PROCESS_LARGE_MOVE_H
#define CORE_PROCESS_LARGE_MOVE_H

#include "core/heap/span.h"

/* Both spans are large, and `to` is new and no smaller. The caller must free `from` next. False, with nothing done, if
 * a plain copy is the better way. */
bool large_move(struct span *from, struct span *to);

#endif
