/* libgc's part in the conservative cycle. Its objects are marked and swept with the malloc blocks, but serve no
 * probation: a program that was written for a collector does not hide pointers.
 *
 * A cycle that must not free them can still serve the other participants. It then spares them all, and leaves their
 * links and finalizers alone. That is so in a check for leaks, while collection is disabled, and with no host. */
#ifndef COMPAT_LIBGC_COLLECTOR_CYCLE_H
#define COMPAT_LIBGC_COLLECTOR_CYCLE_H

#include "core/base/base.h"

void gc_cycle_join(void);

/* A whole cycle. False if collection is disabled or no cycle could be completed. */
bool gc_collect(void);

/* The same, if a cycle is due and the last ones found no host in time. False otherwise. */
bool gc_collect_if_overdue(void);
bool gc_collect_a_little(void);
unsigned long gc_last_finished(void);

/* For a thread that has added `growth` to the heap: wakes the collector, and gives it time. The second is for one that
 * is about to call alloc_cell. */
void gc_pace(size_t growth);
void gc_pace_apart(size_t growth);

#endif
