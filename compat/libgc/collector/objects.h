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

/* The objects that the sweep would take. The loads are in the same order as its own. */
static inline uint64_t gc_dead_cells(const struct span *span, size_t word)
{
    const uint64_t allocated = gc_space_is_collectable(span->space) ? span_allocated(span, word) : 0;
    return allocated & ~load_relaxed(&span->bits[word].mark) & ~atomic_load(&span->bits[word].fresh);
}

/* See bridge.h. */
struct gc_object gc_object_at(const void *address);
void gc_visit_objects(void (*visit)(void *object, size_t bytes, void *data), void *data);

/* For the collector: keeps from this cycle's sweep, without tracing them, the uncollectable objects or all objects. */
void gc_spare_objects(bool all);

#endif
