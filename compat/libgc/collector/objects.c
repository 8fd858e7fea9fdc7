#include "compat/libgc/collector/objects.h"

#include "compat/libgc/collector/kinds.h"
#include "core/trace/markers.h"
#include "core/trace/sift.h"

/* The loads are in the same order as the sweep's. */
uint64_t gc_unmarked_cells(struct span *span, size_t word)
{
    const uint64_t allocated = gc_space_is_collectable(span->space) ? span_allocated(span, word) : 0;
    return allocated & ~marked_cells(markers_leader()->plan, span, word);
}

uint64_t gc_dead_cells(struct span *span, size_t word)
{
    const uint64_t unmarked = gc_unmarked_cells(span, word);
    return unmarked & ~atomic_load(&span->bits[word].fresh);
}

struct gc_object gc_object_at(const void *address)
{
    static const enum gc_kind kinds[SPACE_COUNT] = {[SPACE_GC] = GC_KIND_NORMAL,
                                                    [SPACE_GC_ATOMIC] = GC_KIND_ATOMIC,
                                                    [SPACE_GC_ROOT] = GC_KIND_UNCOLLECTABLE,
                                                    [SPACE_GC_ATOMIC_ROOT] = GC_KIND_ATOMIC_UNCOLLECTABLE};
    const struct cell cell = cell_at((uintptr_t)address);
    if (!gc_owns_cell(cell))
        return (struct gc_object){0};
    const struct range bytes = cell_range(cell);
    const bool allocated = cell_is_allocated(cell) && !(quarantined_cells(cell.span, cell.index / 64) & cell_bit(cell));
    if (cell.span->space != SPACE_GC_DESCRIBED)
        return (struct gc_object){(void *)bytes.start, range_bytes(bytes), kinds[cell.span->space], allocated};
    const struct gc_description object = gc_description_of(bytes);
    return (struct gc_object){(void *)bytes.start, range_bytes(object.body), object.kind,
                              allocated && !object.is_doomed};
}

void gc_visit_objects(void (*visit)(void *object, size_t bytes, void *data), void *data)
{
    FOR_EACH_SPAN(span)
        for (size_t word = 0; gc_owns_space(span->space) && word < span->words; word++)
            for (uint64_t cells = span_allocated(span, word); cells; cells &= cells - 1) {
                const struct gc_object object =
                    gc_object_at((const void *)cell_range((struct cell){span, word * 64 + lowest_bit(cells)}).start);
                if (object.is_live)
                    visit(object.start, object.bytes, data);
            }
}

void gc_spare_objects(bool all)
{
    FOR_EACH_SPAN(span)
        for (size_t word = 0; gc_owns_space(span->space) && word < span->words; word++)
            if (all && span->space != SPACE_GC_ROOT)
                store_relaxed(&span->bits[word].mark, span_cell_mask(span, word));
            else if (span->space == SPACE_GC_ATOMIC_ROOT)
                atomic_fetch_or(&span->bits[word].mark, span_cell_mask(span, word) & ~quarantined_cells(span, word));
            else
                break;
}
