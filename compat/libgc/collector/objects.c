#include "compat/libgc/collector/objects.h"

struct gc_object gc_object_at(const void *address)
{
    const struct cell cell = cell_at((uintptr_t)address);
    if (!gc_owns_cell(cell))
        return (struct gc_object){0};
    const enum space space = cell.span->space;
    const enum gc_kind kind = space == SPACE_GC          ? GC_KIND_NORMAL
                              : space == SPACE_GC_ATOMIC ? GC_KIND_ATOMIC
                                                         : GC_KIND_UNCOLLECTABLE;
    return (struct gc_object){(void *)cell_range(cell).start, range_bytes(cell_range(cell)), kind};
}

void gc_spare_objects(void)
{
    FOR_EACH_SPAN(span)
        for (size_t word = 0; (span->space == SPACE_GC || span->space == SPACE_GC_ATOMIC) && word < span->words; word++)
            store_relaxed(&span->bits[word].mark, span_cell_mask(span, word));
}
