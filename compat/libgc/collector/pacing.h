/* When libgc's cycles are due, how threads are slowed that outrun them, and the heap limit.
 *
 *   live data |<---------------- step ---------------->|<----- ramp ------>|
 *                           due: a cycle begins      goal: delays begin     they are at their longest
 *
 * The step follows the rule that libgc documents for its free-space divisor. A cycle begins as far before the goal as
 * the heap grew during the last one. bridge.h describes the program's functions. */
#ifndef COMPAT_LIBGC_COLLECTOR_PACING_H
#define COMPAT_LIBGC_COLLECTOR_PACING_H

#include "compat/libgc/bridge.h"

INTERNAL struct gc_frontend gc_frontend;

/* What this thread has yet to add to the sums. */
struct gc_own_sums {
    size_t allocated, freed;
};
INTERNAL __thread struct gc_own_sums gc_own_sums;

/* Is there room under the limit now, and would there be in an empty heap? */
bool gc_fits(size_t bytes);
bool gc_could_ever_fit(size_t bytes);

bool gc_expand(size_t bytes);
void gc_set_limit(size_t bytes);
void gc_count(size_t allocated, size_t freed);
void gc_replan(void);
struct gc_usage gc_usage(void);

/* Adds what the calling thread has allocated and freed to the sums. */
void gc_publish_own_sums(void);
/* A finalizer often stands for something scarcer than memory, so each brings the next cycle nearer. */
void gc_count_finalizers(int change);
/* Makes a cycle due. */
void gc_start_cycle(void);
void gc_wake_collector_if_due(void);

bool gc_cycle_is_due(void);

/* How long a thread should wait that is about to add `growth` to the heap. */
nanoseconds gc_delay(size_t growth);
/* Near a limit on the process's memory, the pacer of core/cycle has the last word. */
bool gc_memory_is_short(void);

/* For the collector. */
/* Going by the last cycles, will this one find little to mark, and has it come soon after them? */
bool gc_heap_is_small(void);
bool gc_cycles_are_frequent(void);
void gc_learn_room(void);
void gc_note_beginning(void);
void gc_discount_finalizers(size_t count);
void gc_note_broken_pause(void);
void gc_note_closing(void);
void gc_plan_next_cycle(void);

void gc_pacing_after_fork(void);

#endif
