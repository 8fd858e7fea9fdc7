#include "preload/leaks/suppression.h"

#include "core/base/stats.h"
#include "core/sites/lists.h"
#include "core/sites/sites.h"
#include "core/trace/markers.h"
#include "preload/leaks/stacks.h"

static bool stack_is_suppressed(struct call_stack *stack)
{
    for (size_t i = 0; !stack->matched && !stack->suppressed && i < stack->depth; i++) {
        struct module *module = stack->frames[i].module;
        stack->suppressed = module && list_matches(LIST_SUPPRESS, module->path,
                                                   module_function_at(module, call_frame_offset(&stack->frames[i])));
    }
    stack->matched = true;
    return stack->suppressed;
}

/* A block that was not sampled has only its tag. */
static bool is_suppressed(struct cell cell)
{
    if (cell.span->space == SPACE_SAMPLED && call_stack_at(cell_note(cell)->site)->depth)
        return stack_is_suppressed(call_stack_at(cell_note(cell)->site));
    return cell_site(cell) != NO_SITE && site_at(cell_site(cell))->listing == LISTING_SUPPRESSED;
}

static uint64_t unmarked_cells(struct span *span, size_t word)
{
    const uint64_t allocated = span_allocated(span, word) & ~quarantined_cells(span, word);
    return allocated & ~load_relaxed(&span->bits[word].mark) & ~atomic_load(&span->bits[word].fresh);
}

bool suppress_leaks(void)
{
    if (!list_is_given(LIST_SUPPRESS))
        return true;
    size_t blocks = 0, bytes = 0;
    FOR_EACH_SPAN(span)
        for (size_t word = 0; space_is_malloc(span->space) && word < span->words; word++)
            for (uint64_t cells = unmarked_cells(span, word); cells; cells &= cells - 1) {
                const struct cell cell = {span, word * 64 + lowest_bit(cells)};
                if (!is_suppressed(cell))
                    continue;
                blocks++;
                bytes += span->space == SPACE_SAMPLED ? cell_note(cell)->bytes : range_bytes(cell_range(cell)) - 1;
                marker_mark(markers_leader(), cell_range(cell).start);
            }
    modules_close();
    store_relaxed(&stats.suppressed_blocks, blocks);
    store_relaxed(&stats.suppressed_bytes, bytes);
    return markers_drain();
}
