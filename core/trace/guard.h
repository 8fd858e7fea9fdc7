/* Heap pages that the program protects or unmaps, such as the guard page of a coroutine's stack. The marker reads those
 * through the kernel, which cannot fault. */
#ifndef CORE_TRACE_GUARD_H
#define CORE_TRACE_GUARD_H

#include "core/base/base.h"

/* Call before pages of any kind become unreadable. Returns when the collector will not read them in place. */
void guard_range(struct range range);

/* Adds to the pages that are watched, which may come to be more than were asked for. One thread at a time. */
void guard_watch(struct range range);
/* Have any of them been given to guard_range? If so, none is watched any more. */
bool guard_watch_tripped(void);

#endif
