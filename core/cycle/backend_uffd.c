#include "core/cycle/backend_uffd.h"

#include "core/cycle/dirty_heap.h"
#include "core/os/tracking.h"
#include "core/threads/collector_thread.h"
#include "core/threads/pause.h"
#include "core/trace/idle_stacks.h"
#include "core/trace/kernel_roots.h"
#include "core/trace/markers.h"
#include "core/trace/roots.h"
#include "core/trace/sift.h"
#include "core/trace/verify.h"

/* A write between the arming of a page and its reading is a fault for nothing, so a long round goes by slices. */
#define SLICED_FROM (10 * MILLISECOND)
#define MOST_ROUNDS 32
#define BRIEF_ROUNDS 3
/* Untracked roots up to this size are cheaper to rescan than the mappings are to list. */
#define UNTRACKED_ALLOWANCE (64 * KIB)
/* Of a shared mapping. A query over this much takes 30 us. */
#define LARGEST_ARMED_WHOLE (64 * MIB)

static struct {
    struct plan plan; /* what the tracker was opened for */
    int tracker;
    struct range_list roots_tracked; /* disarmed one by one: on some kernels, closing the tracker leaves pages armed */
    struct range_collector dirty_roots, dirty_shared, untracked;
    nanoseconds last_round;
    bool many_idle, pause_tried, after_round, shared_read, left_to_probation;
    size_t sift_backlog; /* bytes that this sift has chosen to leave to the pause */
} state;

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
    range_collector_add(&state.dirty_shared.visitor,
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
    range_collector_restart(&state.dirty_shared);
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
        } else if (range_bytes(mapping->range) > LARGEST_ARMED_WHOLE) {
            state.left_to_probation = true;
        } else if (!mapping_is_hugetlb(mapping) &&
                   !pages_find(mapping->range, PAGES_ARM_ALL, &(struct range_visitor){collect_contents})) {
            return backend_lose_tracking();
        }
    }
    return roots_end_search(&shared.search) && !shared.failed && !state.dirty_shared.list.incomplete;
}

static bool harvest_roots(bool without_idle)
{
    range_collector_restart(&state.dirty_roots);
    range_collector_restart(&state.untracked);
    struct fallible_visitor harvest = {{harvest_private}, false};
    const struct range ours = heap_territory(), halves[] = {{0, ours.start}, {ours.end, pages_address_limit()}};
    for (size_t i = 0; i < COUNT_OF(halves); i++)
        if (without_idle)
            idle_stacks_visit_rest(halves[i], &harvest.visitor);
        else
            harvest_private(&harvest.visitor, halves[i]);
    return harvest.failed ? backend_lose_tracking() : harvest_shared();
}

static bool roots_need_tracking(void)
{
    return state.untracked.bytes > (plan_only_releases(state.plan) ? sift_allowance() / 4 : UNTRACKED_ALLOWANCE);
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
    kernel_roots_catch_up();
    return roots_read_rings(reader) && dirty_heap_rescan() && !state.untracked.list.incomplete &&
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
    const bool sliced = state.last_round >= SLICED_FROM && !plan_only_releases(state.plan);
    const nanoseconds began = os_now();
    const bool done =
        harvest_roots(false) && (sliced ? dirty_heap_read_by_slices() : dirty_heap_harvest()) && rescan_harvest();
    state.last_round = os_now() - began;
    state.after_round = true;
    stat_add(&stats.rounds, 1);
    return done;
}

static bool mark_from_roots(void)
{
    if (!harvest_roots(false) || !roots_survey())
        return false;
    track_roots();
    if (!harvest_roots(false))
        return false;
    dirty_heap_forget();
    struct reader *reader = reader_begin();
    const bool complete = roots_read_shared_pages(reader);
    state.shared_read = true;
    reader_flush(reader);
    if (state.plan.sieves)
        kernel_roots_mark();
    else
        roots_push_cells(state.plan);
    return complete && rescan_harvest();
}

static bool begin(struct plan plan)
{
    state.plan = plan;
    state.pause_tried = state.shared_read = state.left_to_probation = false;
    state.last_round = FOREVER;
    state.sift_backlog = 0;
    range_list_clear(&state.roots_tracked);
    if ((state.tracker = tracking_open()) < 0) {
        backend_rule_out(BACKEND_UFFD, "userfaultfd is refused");
        return false;
    }
    return dirty_heap_begin(plan, state.tracker) && mark_from_roots();
}

static bool sift_fits_in_pause(void)
{
    /* A round is taken to halve the dirty roots, which cannot be listed without arming them. */
    size_t bytes = state.untracked.bytes + (state.dirty_roots.bytes + state.dirty_shared.bytes) / 2;
    if (bytes > sift_allowance() || !dirty_heap_list())
        return false;
    bytes += dirty_heap_backlog();
    state.sift_backlog = bytes <= sift_allowance() ? bytes : 0;
    return bytes <= sift_allowance();
}

/* A round takes as long as the query over the idle stacks, and the pause would have to rescan all that was written
 * meanwhile. These leave the idle stacks out, as the pause will. */
static bool run_brief_rounds(void)
{
    idle_stacks_close();
    for (unsigned rounds = 0; rounds < BRIEF_ROUNDS; rounds++)
        if (!harvest_roots(true) || !dirty_heap_harvest() || !rescan_harvest())
            return false;
    return true;
}

/* Rounds go on while they get shorter: each rescans what was written during the one before. */
static bool catch_up(struct plan plan, nanoseconds budget)
{
    nanoseconds before = FOREVER;
    for (unsigned rounds = 0; rounds < MOST_ROUNDS; rounds++) {
        if (plan_only_releases(plan) && !state.pause_tried && sift_fits_in_pause())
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
    /* Arming takes twice as long, but pauses that follow each other with no round in between need it to make progress.
     * The verifier needs it to tell what is written during the pause. */
    const bool arms = settings.verify || (!state.after_round && !plan_only_releases(plan));
    state.pause_tried = true;
    state.after_round = false;
    if (!harvest_roots(true) || !(arms ? dirty_heap_harvest() : dirty_heap_list()))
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
    dirty_heap_end();
    FOR_EACH_RANGE(range, &state.roots_tracked)
        tracking_remove(state.tracker, *range);
    tracking_close(state.tracker);
}

static bool needs_exact_looks(void)
{
    return state.left_to_probation;
}

const struct backend uffd_backend = {.kind = BACKEND_UFFD,
                                     .begin = begin,
                                     .catch_up = catch_up,
                                     .close = close_in_pause,
                                     .end = end,
                                     .needs_exact_looks = needs_exact_looks};
