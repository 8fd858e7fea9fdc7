/* libgc's objects: allocation, and the sums by which cycles are due. gc_bridge.h describes the program's functions. */
#ifndef COMPAT_GC_OBJECTS_H
#define COMPAT_GC_OBJECTS_H

#include "compat/gc_bridge.h"

INTERNAL struct gc_host gc_host;

void *gc_allocate_normal(size_t bytes);
void *gc_allocate_atomic(size_t bytes);
void *gc_allocate(enum gc_kind kind, size_t bytes, size_t alignment);
void gc_free(void *object, const char *caller);
struct gc_object gc_object_at(const void *address);

bool gc_expand(size_t bytes);
void gc_set_limit(size_t bytes);
struct gc_usage gc_usage(void);

/* Adds what the calling thread has allocated and freed to the sums. */
void gc_publish_own_sums(void);
/* Brings the next cycle nearer, as allocating this much would. */
void gc_add_pressure(int64_t bytes);
/* Makes a cycle due. */
void gc_start_cycle(void);

/* For the collector. */
bool gc_cycle_is_due(void);
void gc_note_closing(void);
void gc_plan_next_cycle(void);
/* Keeps every object from this cycle's sweep, without tracing it. */
void gc_spare_objects(void);

#endif
