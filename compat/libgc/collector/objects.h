/* Which cells of the heap are libgc's objects. */
#ifndef COMPAT_LIBGC_COLLECTOR_OBJECTS_H
#define COMPAT_LIBGC_COLLECTOR_OBJECTS_H

#include "compat/libgc/bridge.h"
#include "core/heap/span.h"

static inline bool gc_owns_cell(struct cell cell)
{
    return cell.span &&
           (cell.span->space == SPACE_GC || cell.span->space == SPACE_GC_ATOMIC || cell.span->space == SPACE_GC_ROOT);
}

struct gc_object gc_object_at(const void *address);

/* For the collector: keeps every object from this cycle's sweep, without tracing it. */
void gc_spare_objects(void);

#endif
