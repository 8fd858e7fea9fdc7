#include "core/guard.h"

#include "core/crew.h"
#include "core/thread.h"

_Atomic uint64_t guard_count;

void guard_range(struct range range)
{
    if (this_thread.record && ranges_overlap(range, this_thread.record->call_stack))
        thread_withhold_stack();
    const struct range blocks = range_clip(range, heap_range());
    if (!range_bytes(blocks))
        return;
    heap_guard(blocks);
    /* A marker looks at the generation before each batch. */
    const uint64_t generation = atomic_fetch_add(&guard_count, 1) + 1;
    while (!crew_has_seen(generation))
        os_sleep(10 * MICROSECOND);
}
