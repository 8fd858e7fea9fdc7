/* Joining the heap's pages into huge ones again. A write splits a huge page while it is tracked or shared with a
 * snapshot, and a fork takes twenty times as long over small pages. For the collector. */
#ifndef CORE_HEAP_HUGE_PAGES_H
#define CORE_HEAP_HUGE_PAGES_H

#include "core/base/base.h"

/* Starts again from the heap's beginning, unless the heap is small. */
void huge_pages_begin(void);
/* Has the administrator switched them off? Joining pays no heed to that. */
bool huge_pages_are_unwanted(void);
bool huge_pages_are_left(void);
/* Deals with the next huge page's worth. A thread that touches it meanwhile waits for the copy, which takes under a
 * millisecond. False if there was none left. */
bool huge_pages_join_next(void);

#endif
