/* The heap's part of the uffd back end: arming its pages, and reading those that have been written. Each step is false
 * if the cycle must be abandoned. For the collector's thread. */
#ifndef CORE_CYCLE_DIRTY_HEAP_H
#define CORE_CYCLE_DIRTY_HEAP_H

#include "core/trace/plan.h"

/* Starts tracking. With a sieve, it also reads what it arms. */
bool dirty_heap_begin(struct plan plan, int tracker);
void dirty_heap_end(void);

/* Each finds the pages that have been written. The first arms them again, and the second leaves them dirty. */
bool dirty_heap_harvest(void);
bool dirty_heap_list(void);
/* These are about the pages that were last found. The first also finishes the markers' work. */
bool dirty_heap_rescan(void);
size_t dirty_heap_backlog(void);
void dirty_heap_forget(void);

/* A harvest and a rescan of each slice in turn. */
bool dirty_heap_read_by_slices(void);

#endif
