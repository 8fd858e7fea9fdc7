/* Which cells of the heap are libgc's objects. */
#ifndef COMPAT_LIBGC_COLLECTOR_OBJECTS_H
#define COMPAT_LIBGC_COLLECTOR_OBJECTS_H

#include "compat/libgc/bridge.h"
#include "core/heap/span.h"

static inline bool gc_space_is_collectable(enum space space)
{
    return space == SPACE_GC || space == SPACE_GC_ATOMIC || space == SPACE_GC_DESCRIBED;
}

static inline bool gc_owns_space(enum space space)
{
    return gc_space_is_collectable(space) || space == SPACE_GC_ROOT || space == SPACE_GC_ATOMIC_ROOT;
}

static inline bool gc_owns_cell(struct cell cell)
{
    return cell.span && gc_owns_space(cell.span->space);
}

/* For the collector: the collectable objects that have no mark, and those of them that the sweep would take. */
uint64_t gc_unmarked_cells(struct span *span, size_t word);
uint64_t gc_dead_cells(struct span *span, size_t word);

/* See bridge.h. */
struct gc_object gc_object_at(const void *address);
void gc_visit_objects(void (*visit)(void *object, size_t bytes, void *data), void *data);

/* For the collector: keeps from this cycle's sweep, without tracing them, the uncollectable objects or all objects. */
void gc_spare_objects(bool all);

#endif
