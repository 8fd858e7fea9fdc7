#include "core/trace/guard.h"

#include "core/threads/thread.h"
#include "core/trace/markers.h"
#include "core/trace/readable.h"

static struct {
    _Atomic uint64_t start_inverted, end;
    _Atomic bool tripped;
} watch;

void guard_watch(struct range range)
{
    atomic_raise(&watch.start_inverted, ~range.start);
    atomic_raise(&watch.end, range.end);
}

bool guard_watch_tripped(void)
{
    if (!atomic_exchange(&watch.tripped, false))
        return false;
    atomic_store(&watch.start_inverted, 0);
    atomic_store(&watch.end, 0);
    return true;
}

void guard_range(struct range range)
{
    readable_forget(range);
    if (ranges_overlap(range, (struct range){~atomic_load(&watch.start_inverted), atomic_load(&watch.end)}))
        atomic_store(&watch.tripped, true);
    if (this_thread.record && ranges_overlap(range, this_thread.record->call_stack))
        thread_withhold_stack();
    const struct range blocks = range_clip(range, heap_range());
    if (!range_bytes(blocks))
        return;
    heap_guard(blocks);
    /* A marker looks at the generation before each batch. */
    const uint64_t generation = atomic_fetch_add(&guard_count, 1) + 1;
    while (!markers_have_seen(generation))
        os_sleep(10 * MICROSECOND);
}
