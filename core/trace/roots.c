#include "core/trace/roots.h"

#include "core/heap/reclaiming.h"
#include "core/trace/guard.h"
#include "core/trace/inclusions.h"
#include "core/trace/kernel_roots.h"
#include "core/trace/markers.h"

static void guard_unreadable(const struct mapping *mapping)
{
    const struct range blocks = range_clip(mapping->range, heap_range());
    if (range_bytes(blocks) && (!mapping->readable || mapping->kind != MAPPING_PRIVATE))
        guard_range(blocks);
}

bool roots_survey(void)
{
    if (!mappings_read()) {
        reclaiming_stop("the process's mappings cannot be read from /proc");
        return false;
    }
    FOR_EACH_MAPPING(mapping) {
        if (mapping->kind == MAPPING_REQUEST_RING)
            kernel_roots_give_up();
        guard_unreadable(mapping);
    }
    if (heap_encloses_foreign_mapping())
        reclaiming_stop("the program has mapped something in the heap's way");
    return reclaiming_is_on();
}

struct probe {
    struct range_visitor visitor;
    bool found;
};

static void note_found(struct range_visitor *visitor, struct range pages)
{
    (void)pages;
    ((struct probe *)visitor)->found = true;
}

static enum page_query query_for(const struct mapping *mapping)
{
    if (mapping->kind == MAPPING_PRIVATE)
        return PAGES_PRIVATE_DATA;
    return mapping->kind == MAPPING_SHARED_MEMORY ? PAGES_IN_MEMORY : PAGES_MAPPED;
}

bool roots_read_mapping(struct reader *reader, const struct mapping *mapping)
{
    const struct range ours = heap_territory();
    if (mapping->range.start < ours.start || mapping->range.end > ours.end)
        return pages_find(mapping->range, query_for(mapping), &reader->visitor);
    /* It lies over a block. If it is shared its pages need not be mapped here, and a snapshot goes on sharing them. */
    reader->in_territory = true;
    const bool complete =
        !mapping_is_shared(mapping) || pages_find(mapping->range, query_for(mapping), &reader->visitor);
    reader->in_territory = false;
    return complete;
}

bool roots_are_readable(bool shared_only)
{
    if (pages_can_force())
        return true;
    struct probe probe = {{note_found}, false};
    FOR_EACH_MAPPING(mapping)
        if (!mapping->readable && (mapping_is_shared(mapping) || (mapping->kind == MAPPING_PRIVATE && !shared_only)))
            pages_find(mapping->range, query_for(mapping), &probe.visitor);
    if (probe.found)
        reclaiming_stop("the program has protected memory that cannot be read");
    return !probe.found;
}

bool roots_read_private(struct reader *reader)
{
    FOR_EACH_MAPPING(mapping)
        if (mapping->kind == MAPPING_PRIVATE && !roots_read_mapping(reader, mapping))
            return false;
    return pages_were_all_seen();
}

bool roots_read_shared(struct reader *reader)
{
    FOR_EACH_MAPPING(mapping)
        if (mapping_is_shared(mapping) && !roots_read_mapping(reader, mapping))
            return false;
    return true;
}

void roots_close_thread(const struct thread *thread)
{
    const uintptr_t sp = atomic_load(&thread->sp);
    if (range_has(thread->signal_stack, sp))
        marker_scan(markers_leader(), (struct range){sp, thread->signal_stack.end});
    else if (heap_has(sp))
        marker_mark(markers_leader(), sp);
    for (enum space space = 0; space < SPACE_COUNT; space++) {
        const struct local_heap *local = thread->heaps[space];
        if (local && space_tracing(space) != TRACE_ROOT)
            local_heap_blacken(local);
    }
}

void roots_close_threads(void)
{
    FOR_EACH_THREAD(thread)
        if (thread_is_mutator(thread))
            roots_close_thread(thread);
}

static void mark_unfreed(struct span *span)
{
    for (size_t word = 0; word < span->words; word++)
        atomic_fetch_or(&span->bits[word].mark, span_allocated(span, word) & ~quarantined_cells(span, word));
}

void roots_push_cells(struct plan plan)
{
    kernel_roots_mark();
    if (plan_sifts(plan)) {
        marker_rescan(markers_leader(), heap_range());
        return;
    }
    inclusions_visit(heap_range(), &markers_leader()->pusher);
    /* The program may have been found to hide pointers since the plan was made. */
    const bool keeps_leaks = plan.keeps_blocks || reclaiming_keeps_leaks();
    FOR_EACH_SPAN(span) {
        const bool kept = keeps_leaks && space_is_malloc(span->space);
        if ((!kept && space_tracing(span->space) != TRACE_ROOT) || atomic_load(&span->state) == SPAN_POOLED)
            continue;
        if (kept)
            mark_unfreed(span);
        marker_rescan(markers_leader(), span_blocks(span));
    }
}
