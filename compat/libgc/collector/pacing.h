/* The sums by which libgc's cycles are due, and its heap limit. bridge.h describes the program's functions. */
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
struct gc_usage gc_usage(void);

/* Adds what the calling thread has allocated and freed to the sums. */
void gc_publish_own_sums(void);
/* Brings the next cycle nearer, as allocating this much would. */
void gc_add_pressure(int64_t bytes);
/* Makes a cycle due. */
void gc_start_cycle(void);
void gc_wake_collector_if_due(void);

/* For the collector. */
bool gc_cycle_is_due(void);
void gc_note_closing(void);
void gc_plan_next_cycle(void);

#endif
