#include "core/pacing/headroom.h"

#include "core/os/limits.h"
#include "core/pacing/brake.h"
#include "core/trial/trial.h"

/* Tags and witnesses take the difference. */
#define LEAST_HEADROOM_WITH_TAGS (80 * MIB)
#define HEADROOM_PERCENT 56

/* The aim keeps the collector busy for this part of the time, unless it would be under this much, or this part of the
 * live data. Kept garbage uses up to two thirds of that least. */
#define PROCESSOR_PART 12
#define LEAST_AIM (12 * MIB)
#define LEAST_AIM_PART 8
/* A trial aims to convict at this many turnovers. Its last look, the search and the sift add a few more. */
#define TRIAL_TURNOVERS 5
/* The headroom is ample if the bound would keep it busy for less than this part. */
#define AMPLE_PART 3

struct headroom headroom = {.turnover = HEAP_CAPACITY};

size_t headroom_young_large_bytes(void)
{
    size_t bytes = 0;
    FOR_EACH_SPAN(span)
        if (span->class == LARGE_CLASS && space_tracing(span->space) != TRACE_ROOT && span_allocated(span, 0) &&
            load_relaxed(&span->birth) == load_relaxed(&spans.epoch))
            bytes += load_relaxed(&span->cell_bytes);
    return bytes;
}

/* With a margin for fragmentation. */
void headroom_learn_limits(void)
{
    const size_t footprint = heap_footprint(), used = swept_bytes();
    const size_t spare =
        min_of(limits_room(excess(atomic_load(&heap.size), footprint)), excess(heap_limit(), footprint));
    const size_t typed = space_used(SPACE_TYPED);
    headroom.untouched = excess(used, limits_resident());
    store_relaxed(&heap.ceiling, spare > HEAP_CAPACITY ? SIZE_MAX : (footprint + spare) / 8 * 7);
    headroom.room = spare > HEAP_CAPACITY ? SIZE_MAX : max_of(excess(footprint + spare, typed), used) / 8 * 7;
}

size_t headroom_within_room(size_t step, size_t from)
{
    return min_of(step, max_of(excess(headroom.room, from), headroom.room / 32));
}

static size_t least_bound(void)
{
    return trial_decides() ? LEAST_HEADROOM_WITH_TAGS : LEAST_HEADROOM;
}

size_t headroom_whole(void)
{
    return max_of(excess(headroom.live, headroom.untouched + headroom.kept) / 100 * HEADROOM_PERCENT, least_bound());
}

bool headroom_is_least(void)
{
    return headroom_whole() == least_bound();
}

/* Garbage that must be kept uses up to half of it, or three quarters of a small one while the leak is slow. Each cycle
 * reads that too, so it earns a little of its own. */
size_t headroom_bound(void)
{
    const size_t whole = headroom_whole();
    const size_t most_taken = max_of(headroom_is_ample() ? LEAST_HEADROOM_WITH_TAGS / 4 * 3 : 0, whole / 2);
    const size_t taken = min_of(headroom.kept, most_taken);
    return headroom_within_room(max_of(whole - taken, headroom.kept / 4), headroom.live);
}

static size_t least_aim(void)
{
    return max_of(excess(headroom.live, headroom.untouched) / LEAST_AIM_PART, LEAST_AIM);
}

size_t headroom_aim(void)
{
    const size_t least = excess(least_aim(), min_of(headroom.kept, least_aim() / 3 * 2));
    return min_of(max_of(headroom.turnover * PROCESSOR_PART, least), headroom_bound());
}

size_t headroom_trial_bound(void)
{
    return headroom_within_room(headroom_whole(), excess(headroom.live, headroom.kept));
}

bool headroom_is_ample(void)
{
    return headroom.turnover * AMPLE_PART < headroom_trial_bound();
}

size_t headroom_trial_aim(void)
{
    const size_t bound = headroom_trial_bound();
    const size_t aim = max_of(TRIAL_TURNOVERS * headroom.turnover, excess(least_aim(), 3 * headroom.turnover));
    return headroom_is_ample() ? min_of(aim, bound) : bound;
}
