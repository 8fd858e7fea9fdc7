#include "core/cycle/dirty_heap.h"

#include "core/cycle/backend.h"
#include "core/heap/huge_pages.h"
#include "core/os/pages.h"
#include "core/os/tracking.h"
#include "core/threads/collector_thread.h"
#include "core/trace/markers.h"
#include "core/trace/sift.h"

/* The program's mmap calls wait while a slice is armed. */
#define SLICE_BYTES (4 * MIB)
#define DISARM_ATTEMPTS 8

static struct {
    struct plan plan;
    int tracker;
    size_t tracked;          /* from the heap's start */
    struct range_list dense; /* offsets into the heap where few pages are absent */
    struct range_collector dirty;
} state;

static struct range slice_at(size_t offset)
{
    return (struct range){offset, min_of(offset + SLICE_BYTES, state.tracked)};
}

/* Arming passes over blocks that were mapped again, so they are asked for afterwards. The kernel could be made to fail
 * on them instead, but would then not report the pages that it had armed on the way. */
static bool arm_heap(struct range offsets, enum page_query query)
{
    const struct range pages = {heap.base + offsets.start, heap.base + offsets.end};
    if (!pages_find(pages, query, &state.dirty.visitor))
        return backend_lose_tracking();
    const size_t tracked = state.dirty.bytes;
    return (pages_find(pages, PAGES_UNTRACKED, &state.dirty.visitor) &&
            (state.dirty.bytes == tracked || tracking_add(state.tracker, pages) == 0)) ||
           backend_lose_tracking();
}

static bool track_growth(void)
{
    const struct range growth = {heap.base + state.tracked, heap_range().end};
    /* A sift reads no page that does not look dirty, except in a first pass over the whole heap. */
    const bool disarms = plan_only_releases(state.plan) || (state.plan.sieves && state.tracked);
    state.tracked += range_bytes(growth);
    /* Disarming fails if a block has just been mapped again. */
    for (unsigned attempt = 0; attempt < DISARM_ATTEMPTS; attempt++) {
        if (range_bytes(growth) && tracking_add(state.tracker, growth) != 0)
            return backend_lose_tracking();
        if (!range_bytes(growth) || !disarms || tracking_disarm(state.tracker, growth))
            return true;
    }
    return false;
}

/* Asks the quicker question of the dense parts. */
static bool query_part(struct range offsets, bool (*ask)(struct range offsets, bool is_dense))
{
    range_collector_restart(&state.dirty);
    size_t done = offsets.start;
    FOR_EACH_RANGE(dense, &state.dense) {
        const struct range part = range_clip(*dense, offsets);
        if (!range_bytes(part))
            continue;
        if (!ask((struct range){done, part.start}, false) || !ask(part, true))
            return false;
        done = part.end;
    }
    return ask((struct range){done, offsets.end}, false);
}

static bool arm_part(struct range offsets, bool is_dense)
{
    return arm_heap(offsets, is_dense ? PAGES_ARM_ALL : PAGES_ARM_MAPPED);
}

static bool harvest_part(struct range offsets)
{
    return query_part(offsets, arm_part);
}

bool dirty_heap_harvest(void)
{
    return track_growth() && harvest_part((struct range){0, state.tracked});
}

/* The stack is taken from the top, and the processor reads ahead best towards higher addresses. */
static void reverse_work(const struct marker *marker)
{
    struct range *const items = marker_items(marker);
    for (size_t low = marker->bottom, high = marker->top; low + 1 < high; low++, high--) {
        const struct range item = items[low];
        items[low] = items[high - 1];
        items[high - 1] = item;
    }
}

bool dirty_heap_rescan(void)
{
    FOR_EACH_RANGE(pages, &state.dirty.list)
        marker_rescan(markers_leader(), *pages);
    reverse_work(markers_leader());
    return markers_drain() && !state.dirty.list.incomplete;
}

void dirty_heap_forget(void)
{
    range_collector_restart(&state.dirty);
}

size_t dirty_heap_backlog(void)
{
    size_t bytes = 0;
    FOR_EACH_RANGE(pages, &state.dirty.list)
        bytes += heap_black_bytes(state.plan, *pages);
    return bytes;
}

bool dirty_heap_read_by_slices(void)
{
    bool done = track_growth();
    for (size_t offset = 0; done && offset < state.tracked; offset += SLICE_BYTES)
        done = harvest_part(slice_at(offset)) && dirty_heap_rescan();
    dirty_heap_forget();
    return done;
}

static bool list_part(struct range offsets, bool is_dense)
{
    return !range_bytes(offsets) || pages_find((struct range){heap.base + offsets.start, heap.base + offsets.end},
                                               is_dense ? PAGES_DIRTY : PAGES_DIRTY_MAPPED, &state.dirty.visitor);
}

bool dirty_heap_list(void)
{
    const struct range tracked = range_of(heap.base, state.tracked);
    if (!query_part((struct range){0, state.tracked}, list_part) ||
        (range_bytes(tracked) && !pages_find(tracked, PAGES_UNTRACKED, &state.dirty.visitor)))
        return backend_lose_tracking();
    range_collector_add(&state.dirty.visitor, (struct range){tracked.end, heap_range().end});
    return true;
}

static bool read_slice(struct range offsets)
{
    const struct range pages = {heap.base + offsets.start, heap.base + offsets.end};
    return pages_find(pages, PAGES_MAPPED, range_collector_restart(&state.dirty)) ? dirty_heap_rescan()
                                                                                  : backend_lose_tracking();
}

/* With a sieve, each slice is read as soon as it is armed. Otherwise nothing is marked yet, and none need be. */
static bool arm_whole_heap(void)
{
    if (!track_growth())
        return false;
    for (size_t offset = 0; offset < state.tracked && !collector_is_interrupted(); offset += SLICE_BYTES) {
        const struct range slice = slice_at(offset);
        range_collector_restart(&state.dirty);
        if (!arm_heap(slice, PAGES_ARM_MAPPED))
            return false;
        if (state.dirty.bytes >= range_bytes(slice) / 4 * 3)
            range_list_add(&state.dense, slice);
        if (state.plan.sieves && !read_slice(slice))
            return false;
    }
    return !collector_is_interrupted();
}

static void sift_stretch(struct range_visitor *visitor, struct range pages)
{
    bool *failed = &((struct fallible_visitor *)visitor)->failed;
    range_collector_restart(&state.dirty);
    const struct range offsets = {pages.start - heap.base, pages.end - heap.base};
    *failed = *failed || !track_growth() || !arm_heap(offsets, PAGES_ARM_MAPPED) || !dirty_heap_rescan();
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

bool dirty_heap_begin(struct plan plan, int tracker)
{
    state.plan = plan;
    state.tracker = tracker;
    state.tracked = 0;
    range_list_clear(&state.dense);
    return plan_only_releases(plan) ? sift_steady_heap() : arm_whole_heap();
}

void dirty_heap_end(void)
{
    tracking_remove(state.tracker, range_of(heap.base, state.tracked));
    if (!plan_only_releases(state.plan) && !huge_pages_are_unwanted())
        huge_pages_begin();
}
