#include "precise-api/collector/shortage.h"

#include "core/base/stats.h"
#include "core/cycle/collector.h"
#include "precise-api/collector/finalizer_thread.h"
#include "precise-api/collector/mutator.h"
#include "precise-api/collector/pacing.h"
#include "precise-api/collector/requests.h"

/* Cycles that an allocation at the limit sits through while other threads take what they free. */
#define MOST_ATTEMPTS 16

/* What threads that wait at the heap limit need. Without it the running ones would take all that each cycle frees. */
static _Atomic size_t reserved;

void shortage_reserve(size_t bytes)
{
    atomic_fetch_add(&reserved, bytes);
}

void shortage_unreserve(size_t bytes)
{
    atomic_fetch_sub(&reserved, bytes);
}

bool shortage_has_waiters(void)
{
    return load_relaxed(&reserved);
}

struct slab *shortage_create_slab(bool has_waited, struct slab_request request)
{
    const size_t spoken_for = has_waited || request.from_reserve ? 0 : load_relaxed(&reserved);
    return spoken_for && heap_footprint() + request.bytes + spoken_for > heap_limit() ? NULL : slab_create(request);
}

void shortage_after_fork(void)
{
    store_relaxed(&reserved, 0);
}

void precise_prepare_to_collect(void)
{
    mutator_let_go();
    finalizers_resume();
}

void precise_compact(void)
{
    precise_prepare_to_collect();
    precise_cycle_await(precise_cycle_ask(true));
    collector_collect();
    heap_purge(SIZE_MAX);
}

static bool compaction_helps(void)
{
    const uint64_t moved = load_relaxed(&stats.moved_objects), footprint = heap_footprint();
    precise_compact();
    return load_relaxed(&stats.moved_objects) != moved && heap_footprint() < footprint;
}

/* An object outlives the cycle that finds it dead, until its finalizer has run. */
static bool finalizers_have_made_garbage(struct shortage *shortage)
{
    if (shortage->finalizer_rounds >= MOST_ATTEMPTS)
        return false;
    finalizers_await_progress();
    const uint64_t before = shortage->finalized;
    shortage->finalized = load_relaxed(&stats.finalizers_run);
    shortage->finalizer_rounds += shortage->finalized != before;
    return shortage->finalized != before;
}

bool shortage_make_room(struct shortage *shortage)
{
    const uint64_t granted = pacing_granted();
    const bool others_allocated = granted != shortage->granted;
    shortage->granted = granted;
    mutator_let_go();
    shortage->waited = true;
    if (shortage->attempts > 1 && finalizers_have_made_garbage(shortage))
        return precise_cycle_await(precise_cycle_ask(false));
    switch (shortage->attempts++) {
    case 0:
        shortage->finalized = load_relaxed(&stats.finalizers_run);
        /* A cycle that is under way may be enough. */
        shortage->waited = precise_cycle_is_under_way();
        return !shortage->waited || precise_cycle_await(precise_cycle_ask(false) - 1);
    case 1:
        return precise_cycle_await(precise_cycle_ask(false));
    case 2:
        /* A round has only the reserve to work in, so it may take many. */
        shortage->attempts -= compaction_helps();
        return true;
    default:
        return others_allocated && shortage->attempts < MOST_ATTEMPTS && precise_cycle_await(precise_cycle_ask(false));
    }
}

uintptr_t shortage_allocate_untyped(const struct alloc_request *request)
{
    const size_t needed = request->bytes + request->alignment + LARGEST_CELL;
    uintptr_t cell = 0;
    shortage_reserve(needed);
    for (struct shortage shortage = {0}; !cell && shortage_make_room(&shortage);)
        cell = alloc_once(request);
    shortage_unreserve(needed);
    return cell;
}
