#include "core/trace/roots.h"

#include "core/heap/reclaiming.h"
#include "core/trace/guard.h"
#include "core/trace/inclusions.h"
#include "core/trace/kernel_roots.h"
#include "core/trace/markers.h"

#define ALL_ADDRESSES ((struct range){0, UINTPTR_MAX})

static void guard_unreadable(const struct mapping *mapping)
{
    const struct range blocks = range_clip(mapping->range, heap_range());
    if (range_bytes(blocks) && (!mapping->readable || mapping->kind != MAPPING_PRIVATE))
        guard_range(blocks);
}

bool roots_list_mappings(void)
{
    if (!mappings_read()) {
        reclaiming_stop("the process's mappings cannot be read from /proc");
        return false;
    }
    FOR_EACH_MAPPING(mapping) {
        if (mapping->kind == MAPPING_REQUEST_RING)
            kernel_roots_note_ring();
        guard_unreadable(mapping);
    }
    if (heap_encloses_foreign_mapping())
        reclaiming_stop("the program has mapped something in the heap's way");
    return reclaiming_is_on();
}

static void guard_visited(struct range_visitor *visitor, struct range pages)
{
    (void)visitor;
    guard_range(pages);
}

bool roots_survey(void)
{
    if (!roots_list_mappings())
        return false;
    /* If the kernel will not say, the shims' word must do. */
    pages_find(heap_range(), PAGES_GUARDS, &(struct range_visitor){guard_visited});
    return true;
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

struct contents_search roots_begin_search(void)
{
    return (struct contents_search){.effort =
                                        markers_leader()->plan.kind == CYCLE_SURVEY ? CONTENTS_AT_HAND : CONTENTS_ALL};
}

bool roots_end_search(const struct contents_search *search)
{
    if (search->obstacle)
        reclaiming_stop(search->obstacle);
    return !search->obstacle && contents_confirm(search);
}

static bool read_part(struct reader *reader, struct contents_search *search, const struct mapping *mapping,
                      struct range part)
{
    const struct range ours = heap_territory();
    if (part.start < ours.start || part.end > ours.end)
        return contents_find(search, mapping, part, &reader->visitor);
    /* It lies over a block. If it is shared its pages need not be mapped here, and a snapshot goes on sharing them. */
    reader->reading = READING_OVERLAYS;
    const bool complete = !mapping_is_shared(mapping) || contents_find(search, mapping, part, &reader->visitor);
    reader->reading = READING_ROOTS;
    return complete;
}

static bool read_mappings(struct reader *reader, bool shared, struct range bounds)
{
    struct contents_search search = roots_begin_search();
    bool complete = true;
    FOR_EACH_MAPPING(mapping)
        if ((shared ? mapping_is_shared(mapping) : mapping->kind == MAPPING_PRIVATE) &&
            ranges_overlap(mapping->range, bounds))
            complete = complete && read_part(reader, &search, mapping, range_clip(mapping->range, bounds));
    return roots_end_search(&search) && complete;
}

bool roots_are_readable(bool shared_only)
{
    if (pages_can_force())
        return true;
    struct contents_search search = roots_begin_search();
    struct probe probe = {{note_found}, false};
    bool complete = true;
    FOR_EACH_MAPPING(mapping)
        if (!mapping->readable && (mapping_is_shared(mapping) || (mapping->kind == MAPPING_PRIVATE && !shared_only)))
            complete &= contents_find(&search, mapping, mapping->range, &probe.visitor);
    if (probe.found)
        reclaiming_stop("the program has protected memory that cannot be read");
    return roots_end_search(&search) && complete && !probe.found;
}

bool roots_read_stack(struct reader *reader, struct range pages)
{
    if (pages_know_data())
        return pages_find(pages, PAGES_PRIVATE_DATA, &reader->visitor);
    reader->visitor.visit(&reader->visitor, pages);
    return true;
}

bool roots_read_private_within(struct reader *reader, struct range bounds)
{
    return read_mappings(reader, false, bounds);
}

bool roots_read_private(struct reader *reader)
{
    return read_mappings(reader, false, ALL_ADDRESSES);
}

bool roots_read_shared_pages(struct reader *reader)
{
    return read_mappings(reader, true, ALL_ADDRESSES);
}

bool roots_read_rings(struct reader *reader)
{
    FOR_EACH_SHARED_MAPPING(mapping)
        if (mapping->kind == MAPPING_REQUEST_RING && !reader_read_as_program(reader, mapping->range))
            return false;
    return true;
}

bool roots_read_shared(struct reader *reader)
{
    return roots_read_shared_pages(reader) && roots_read_rings(reader);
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
    if (plan.sieves) {
        /* A slice at a time, so that the list of its cells stays in the cache. */
        const struct range all = heap_range();
        for (uintptr_t at = all.start; at < all.end; at += HUGE_PAGE_BYTES) {
            marker_rescan(markers_leader(), range_clip(range_of(at, HUGE_PAGE_BYTES), all));
            markers_drain();
        }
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
