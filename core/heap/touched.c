#include "core/heap/touched.h"

#include "core/os/pages.h"

/* Asking takes about as long as reading this much, so a span's hint is not needed. */
#define ALWAYS_ASKED_FROM (64 * KIB)
/* A span that lacks no more than this part of its pages is read whole. */
#define HOLES_PART 16

struct clipper {
    struct range_visitor visitor;
    struct range bounds;
    struct range_visitor *next;
};

static void clip(struct range_visitor *visitor, struct range pages)
{
    const struct clipper *self = (const struct clipper *)visitor;
    self->next->visit(self->next, range_clip(pages, self->bounds));
}

void touched_visit(struct range bytes, struct range_visitor *visitor)
{
    const struct range pages = {align_down(bytes.start, PAGE_BYTES), align_up(bytes.end, PAGE_BYTES)};
    struct clipper clipper = {{clip}, bytes, visitor};
    if (pages_files().map < 0 || !pages_find(pages, PAGES_MAPPED, &clipper.visitor))
        visitor->visit(visitor, bytes);
}

/* The program may have put a shared mapping there, whose absent pages hold data. */
static bool is_guarded(struct range bytes)
{
    return guard_generation() && heap_is_guarded(bytes);
}

bool span_has_holes(struct span *span)
{
    if (pages_share_zeros() || load_relaxed(&span->cell_bytes) < PAGE_BYTES || is_guarded(span_blocks(span)))
        return false;
    const uint8_t known = load_relaxed(&span->holes);
    const uint8_t this_cycle = (uint8_t)(HOLES_SEEN + load_relaxed(&spans.epoch) % (UINT8_MAX - HOLES_SEEN));
    if (known == HOLES_NONE || known == this_cycle)
        return known != HOLES_NONE;
    const struct range cells = range_clip(span_cells(span, (struct range){0, span->cells}), span_blocks(span));
    struct byte_counter touched = byte_counter_new();
    if (range_bytes(cells))
        touched_visit(cells, &touched.visitor);
    const bool has_holes = touched.bytes < range_bytes(cells) - range_bytes(cells) / HOLES_PART;
    store_relaxed(&span->holes, has_holes ? this_cycle : HOLES_NONE);
    return has_holes;
}

static bool is_worth_asking(struct range cells)
{
    if (range_bytes(cells) >= SPARSE_CELL)
        return true;
    if (range_bytes(cells) >= ALWAYS_ASKED_FROM)
        return !pages_share_zeros() && !is_guarded(cells);
    struct span *span = range_bytes(cells) >= PAGE_BYTES ? span_at(cells.start) : NULL;
    return span && span_has_holes(span);
}

void cells_visit(struct range cells, struct range_visitor *visitor)
{
    if (is_worth_asking(cells))
        touched_visit(cells, visitor);
    else
        visitor->visit(visitor, cells);
}
