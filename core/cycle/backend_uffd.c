#include "core/cycle/backend_uffd.h"

#include "core/os/tracking.h"
#include "core/threads/collector_thread.h"
#include "core/threads/pause.h"
#include "core/trace/idle_stacks.h"
#include "core/trace/kernel_roots.h"
#include "core/trace/markers.h"
#include "core/trace/roots.h"
#include "core/trace/sift.h"
#include "core/trace/verify.h"

/* The heap is first armed in slices: the program's mmap calls wait for each. */
#define SLICE_BYTES (16 * MIB)
#define MOST_ROUNDS 32
#define BRIEF_ROUNDS 3
#define DISARM_ATTEMPTS 8
/* Untracked roots up to this size are cheaper to rescan than the mappings are to list. */
#define UNTRACKED_ALLOWANCE (64 * KIB)
/* Of a shared mapping. A query over this much takes 30 us. */
#define LARGEST_ARMED_WHOLE (64 * MIB)

struct collecting {
    struct range_visitor visitor;
    struct range_list list;
    size_t bytes;
};

static struct {
    struct plan plan; /* what the tracker was opened for */
    int tracker;
    size_t heap_tracked;
    struct range_list dense;         /* offsets into the heap where few pages are absent */
    struct range_list roots_tracked; /* disarmed one by one: on some kernels, closing the tracker leaves pages armed */
    struct collecting dirty_heap, dirty_roots, dirty_shared, untracked;
    nanoseconds last_round;
    bool many_idle, pause_tried, shared_read;
    size_t sift_backlog; /* bytes that this sift has chosen to leave to the pause */
} state;

static void collect(struct range_visitor *visitor, struct range pages)
{
    struct collecting *self = (struct collecting *)visitor;
    range_list_add(&self->list, pages);
    self->bytes += range_bytes(pages);
}

static struct range_visitor *start_collecting(struct collecting *collecting)
{
    range_list_clear(&collecting->list);
    collecting->visitor.visit = collect;
    collecting->bytes = 0;
    return &collecting->visitor;
}

static bool lose_tracking(void)
{
    backend_rule_out(BACKEND_UFFD, "tracking of writes was lost");
    return false;
}

/* Arming passes over blocks that were mapped again, so they are asked for afterwards. The kernel could be made to fail
 * on them instead, but would then not report the pages that it had armed on the way. */
static bool arm_heap(struct range offsets, enum page_query query)
{
    const struct range pages = {heap.base + offsets.start, heap.base + offsets.end};
    if (!pages_find(pages, query, &state.dirty_heap.visitor))
        return lose_tracking();
    const size_t tracked = state.dirty_heap.bytes;
    return (pages_find(pages, PAGES_UNTRACKED, &state.dirty_heap.visitor) &&
            (state.dirty_heap.bytes == tracked || tracking_add(state.tracker, pages) == 0)) ||
           lose_tracking();
}

static bool track_growth(void)
{
    const struct range growth = {heap.base + state.heap_tracked, heap_range().end};
    state.heap_tracked += range_bytes(growth);
    /* A sift reads no page of the heap that does not look dirty. Disarming fails if a block has just been mapped again.
     */
    for (unsigned attempt = 0; attempt < DISARM_ATTEMPTS; attempt++) {
        if (range_bytes(growth) && tracking_add(state.tracker, growth) != 0)
            return lose_tracking();
        if (!range_bytes(growth) || !plan_sifts(state.plan) || tracking_disarm(state.tracker, growth))
            return true;
    }
    return false;
}

static bool harvest_heap(void)
{
    start_collecting(&state.dirty_heap);
    size_t done = 0;
    FOR_EACH_RANGE(dense, &state.dense) {
        if (!arm_heap((struct range){done, dense->start}, PAGES_ARM_MAPPED) || !arm_heap(*dense, PAGES_ARM_ALL))
            return false;
        done = dense->end;
    }
    return track_growth() && arm_heap((struct range){done, state.heap_tracked}, PAGES_ARM_MAPPED);
}

struct fallible_visitor {
    struct range_visitor visitor;
    bool failed;
};

static void harvest_private(struct range_visitor *visitor, struct range range)
{
    /* In this order: a mapping can leave tracking between the two, but only we can bring one into it. */
    if (!pages_find(range, PAGES_ARM_PRIVATE, &state.dirty_roots.visitor) ||
        !pages_find(range, PAGES_UNTRACKED_PRIVATE, &state.untracked.visitor))
        ((struct fallible_visitor *)visitor)->failed = true;
}

/* The kernel cannot arm a page of 1 GiB, and does not report one that it has failed to arm. */
static int track(const struct mapping *mapping)
{
    return mapping->page_bytes > HUGE_PAGE_BYTES ? -EINVAL : tracking_add(state.tracker, mapping->range);
}

static struct {
    struct contents_search search;
    const struct mapping *mapping;
    bool failed;
} shared;

static bool holds_data(uintptr_t page)
{
    return range_has(shared.mapping->range, page) && contents_are_at_hand(shared.mapping, page);
}

/* A neighbour may hold the other half of an unaligned pointer. If it is a hole, the reader's margins would fill it, and
 * the next round would go on from there. */
static void collect_shared(struct range_visitor *visitor, struct range pages)
{
    (void)visitor;
    collect(&state.dirty_shared.visitor,
            (struct range){pages.start - (holds_data(pages.start - PAGE_BYTES) ? PAGES_MARGIN : 0),
                           pages.end + (holds_data(pages.end) ? PAGES_MARGIN : 0)});
}

/* Until all shared memory has been read once, which is about to happen, there is no need to look for anything. */
static void collect_contents(struct range_visitor *visitor, struct range pages)
{
    (void)visitor;
    if (state.shared_read && !shared.failed)
        shared.failed = !contents_find(&shared.search, shared.mapping, pages, &(struct range_visitor){collect_shared});
}

static void ignore(struct range_visitor *visitor, struct range pages)
{
    (void)visitor, (void)pages;
}

/* A page that is written and then dropped from the page table is told from a clean one only if absent pages are armed
 * too. A mapping that is too large for that is left to probation: the next cycle reads the page wherever it is. */
static bool harvest_shared(void)
{
    start_collecting(&state.dirty_shared);
    shared.search = roots_begin_search();
    shared.failed = false;
    FOR_EACH_SHARED_MAPPING(mapping) {
        /* Arming one that lies over a block would hide its dirty pages from the heap's harvest. */
        if (!mapping_is_shared(mapping) || ranges_overlap(mapping->range, heap_territory()))
            continue;
        shared.mapping = mapping;
        if (!pages_find(mapping->range, PAGES_ARM_SHARED,
                        &(struct range_visitor){state.shared_read ? collect_shared : ignore})) {
            if (track(mapping) != -EPERM)
                collect_contents(NULL, mapping->range);
        } else if (range_bytes(mapping->range) <= LARGEST_ARMED_WHOLE && !mapping_is_hugetlb(mapping) &&
                   !pages_find(mapping->range, PAGES_ARM_ALL, &(struct range_visitor){collect_contents})) {
            return lose_tracking();
        }
    }
    return roots_end_search(&shared.search) && !shared.failed && !state.dirty_shared.list.incomplete;
}

static bool harvest_roots(bool without_idle)
{
    start_collecting(&state.dirty_roots);
    start_collecting(&state.untracked);
    struct fallible_visitor harvest = {{harvest_private}, false};
    const struct range ours = heap_territory(), halves[] = {{0, ours.start}, {ours.end, pages_address_limit()}};
    for (size_t i = 0; i < COUNT_OF(halves); i++)
        if (without_idle)
            idle_stacks_visit_rest(halves[i], &harvest.visitor);
        else
            harvest_private(&harvest.visitor, halves[i]);
    return harvest.failed ? lose_tracking() : harvest_shared();
}

static bool roots_need_tracking(void)
{
    return state.untracked.bytes > (plan_sifts(state.plan) ? sift_allowance() / 4 : UNTRACKED_ALLOWANCE);
}

static void track_root(const struct mapping *mapping)
{
    if (ranges_overlap(mapping->range, heap_territory()) || track(mapping) != 0)
        return;
    if (mapping_is_shared(mapping) || tracking_disarm(state.tracker, mapping->range))
        range_list_add(&state.roots_tracked, mapping->range);
    else
        tracking_remove(state.tracker, mapping->range);
}

/* Tracks the shared mappings and, unless it is little, the private data that the last harvest found untracked. */
static void track_roots(void)
{
    const struct range *found = range_list_items(&state.untracked.list);
    const struct range *last = found + (roots_need_tracking() ? state.untracked.list.count : 0);
    FOR_EACH_MAPPING(mapping) {
        while (found < last && found->end <= mapping->range.start)
            found++;
        const bool has_data = found < last && found->start < mapping->range.end;
        if (mapping_is_shared(mapping) || (has_data && mapping->kind == MAPPING_PRIVATE))
            track_root(mapping);
    }
}

static bool rescan_heap(void)
{
    FOR_EACH_RANGE(pages, &state.dirty_heap.list)
        marker_rescan(markers_leader(), *pages);
    return markers_drain() && !state.dirty_heap.list.incomplete;
}

static bool rescan_harvest(void)
{
    struct reader *reader = reader_begin();
    FOR_EACH_RANGE(pages, &state.untracked.list)
        reader->visitor.visit(&reader->visitor, *pages);
    FOR_EACH_RANGE(pages, &state.dirty_shared.list)
        reader->visitor.visit(&reader->visitor, *pages);
    reader->margins = true;
    FOR_EACH_RANGE(pages, &state.dirty_roots.list)
        reader->visitor.visit(&reader->visitor, *pages);
    reader_flush(reader);
    return roots_read_rings(reader) && rescan_heap() && !state.untracked.list.incomplete &&
           !state.dirty_roots.list.incomplete;
}

static bool run_round(void)
{
    if (roots_need_tracking() || mappings_lack_a_shared_one()) {
        if (!roots_list_mappings())
            return false;
        track_roots();
    }
    state.many_idle = idle_stacks_choose();
    const nanoseconds began = os_now();
    const bool done = harvest_roots(false) && harvest_heap() && rescan_harvest();
    state.last_round = os_now() - began;
    stat_add(&stats.rounds, 1);
    return done;
}

/* Nothing is marked yet, so what this finds dirty needs no rescan. */
static bool arm_whole_heap(void)
{
    if (!track_growth())
        return false;
    for (size_t offset = 0; offset < state.heap_tracked && !collector_is_interrupted(); offset += SLICE_BYTES) {
        const struct range slice = {offset, min_of(offset + SLICE_BYTES, state.heap_tracked)};
        start_collecting(&state.dirty_heap);
        if (!arm_heap(slice, PAGES_ARM_MAPPED))
            return false;
        if (state.dirty_heap.bytes >= range_bytes(slice) / 4 * 3)
            range_list_add(&state.dense, slice);
    }
    return true;
}

static bool mark_from_roots(void)
{
    if (!harvest_roots(false) || !roots_survey())
        return false;
    track_roots();
    if (!harvest_roots(false))
        return false;
    start_collecting(&state.dirty_heap);
    struct reader *reader = reader_begin();
    const bool complete = roots_read_shared_pages(reader);
    state.shared_read = true;
    reader_flush(reader);
    if (plan_sifts(state.plan))
        kernel_roots_mark();
    else
        roots_push_cells(state.plan);
    return complete && rescan_harvest();
}

static void sift_stretch(struct range_visitor *visitor, struct range pages)
{
    bool *failed = &((struct fallible_visitor *)visitor)->failed;
    start_collecting(&state.dirty_heap);
    const struct range offsets = {pages.start - heap.base, pages.end - heap.base};
    *failed = *failed || !track_growth() || !arm_heap(offsets, PAGES_ARM_MAPPED) || !rescan_heap();
}

/* Each stretch is armed just before it is read. The rest of the heap, where the faults would be, stays dirty and is
 * left to the rounds or the pause. */
static bool sift_steady_heap(void)
{
    struct fallible_visitor sifter = {{sift_stretch}, false};
    if (heap_black_bytes(state.plan, heap_range()) > sift_allowance())
        sift_visit_steady(&sifter.visitor);
    return !sifter.failed;
}

static bool begin(struct plan plan)
{
    state.plan = plan;
    state.heap_tracked = 0;
    state.pause_tried = state.shared_read = false;
    state.sift_backlog = 0;
    range_list_clear(&state.dense);
    range_list_clear(&state.roots_tracked);
    if ((state.tracker = tracking_open()) < 0) {
        backend_rule_out(BACKEND_UFFD, "userfaultfd is refused");
        return false;
    }
    return (plan_sifts(plan) ? sift_steady_heap() : arm_whole_heap()) && mark_from_roots();
}

/* Finds the dirty pages of the heap, and leaves them so. */
static bool list_dirty_heap(void)
{
    struct range_visitor *collector = start_collecting(&state.dirty_heap);
    const struct range tracked = range_of(heap.base, state.heap_tracked);
    if (range_bytes(tracked) &&
        !(pages_find(tracked, PAGES_DIRTY_MAPPED, collector) && pages_find(tracked, PAGES_UNTRACKED, collector)))
        return lose_tracking();
    collect(collector, (struct range){tracked.end, heap_range().end});
    return true;
}

static bool sift_fits_in_pause(void)
{
    /* A round is taken to halve the dirty roots, which cannot be listed without arming them. */
    size_t bytes = state.untracked.bytes + (state.dirty_roots.bytes + state.dirty_shared.bytes) / 2;
    if (bytes > sift_allowance() || !list_dirty_heap())
        return false;
    FOR_EACH_RANGE(pages, &state.dirty_heap.list)
        bytes += heap_black_bytes(state.plan, *pages);
    state.sift_backlog = bytes <= sift_allowance() ? bytes : 0;
    return bytes <= sift_allowance();
}

/* A round takes as long as the query over the idle stacks, and the pause would have to rescan all that was written
 * meanwhile. These leave the idle stacks out, as the pause will. */
static bool run_brief_rounds(void)
{
    idle_stacks_close();
    for (unsigned rounds = 0; rounds < BRIEF_ROUNDS; rounds++)
        if (!harvest_roots(true) || !harvest_heap() || !rescan_harvest())
            return false;
    return true;
}

/* Rounds go on while they get shorter: each rescans what was written during the one before. */
static bool catch_up(struct plan plan, nanoseconds budget)
{
    nanoseconds before = FOREVER;
    for (unsigned rounds = 0; rounds < MOST_ROUNDS; rounds++) {
        if (plan_sifts(plan) && !state.pause_tried && sift_fits_in_pause())
            break;
        if (!run_round())
            return false;
        const nanoseconds gain = excess(before, state.last_round);
        if (state.last_round < budget / 16 || gain < state.last_round / 24)
            break;
        before = state.last_round;
    }
    return !state.many_idle || run_brief_rounds();
}

static bool close_in_pause(struct plan plan)
{
    if (settings.verify && !pause_make_firm())
        return true;
    if (mappings_lack_a_shared_one() && !roots_list_mappings())
        return false;
    idle_stacks_close();
    const nanoseconds began = os_now();
    state.pause_tried = true;
    /* The verifier must be able to tell what is written during the pause. */
    if (!harvest_roots(true) || !(plan_sifts(plan) && !settings.verify ? list_dirty_heap() : harvest_heap()))
        return false;
    const nanoseconds queried = os_now();
    store_relaxed(&stats.last_query_ns, queried - began);
    if (!rescan_harvest())
        return false;
    sift_note_pause(state.sift_backlog, os_now() - queried);
    state.sift_backlog = 0;
    stat_add(&stats.verified_cycles, verify_marks(plan, VERIFY_TRACKED));
    return true;
}

static void end(void)
{
    if (state.tracker < 0)
        return;
    tracking_remove(state.tracker, range_of(heap.base, state.heap_tracked));
    FOR_EACH_RANGE(range, &state.roots_tracked)
        tracking_remove(state.tracker, *range);
    os_close(state.tracker);
}

const struct backend uffd_backend = {
    .kind = BACKEND_UFFD, .begin = begin, .catch_up = catch_up, .close = close_in_pause, .end = end};
