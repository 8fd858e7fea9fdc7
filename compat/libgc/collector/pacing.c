#include "compat/libgc/collector/pacing.h"

#include "core/base/stats.h"
#include "core/heap/reclaiming.h"
#include "core/heap/span.h"
#include "core/os/kernel.h"
#include "core/os/limits.h"
#include "core/pacing/brake.h"
#include "core/pacing/headroom.h"
#include "core/threads/collector_thread.h"

/* As if there were at least this much to trace. With libgc's default divisor of 3 the least step is a third of it. */
#define LEAST_WORK (48 * MIB)
/* libgc's heap grows in leaps, and so has more than a step to spare. Ours needs that for what is allocated in a cycle.
 */
#define STEP_PERCENT 125
#define RAMP_PART 4
/* About this part of what is allocated during a cycle is marked in it though it has died, or has replaced what has. */
#define FLOATING_PART 4
/* A heap that the program has asked for is filled before a cycle begins, so it needs room beyond that. */
#define RESERVATION_MARGIN_PART 8

/* For each KiB, at the end of the ramp. That leaves a thread 64 MB/s. */
#define LONGEST_DELAY_PER_KIB (16 * MICROSECOND)
#define LONGEST_DELAY (4 * MILLISECOND)
/* So far beyond the goal, a large object's delay is no longer cut short; and every thread waits for the cycle. */
#define UNCUT_RAMPS 2
#define HALTING_RAMPS 4
/* A pause that has broken slows threads as much as this part of the ramp does. */
#define HURRY_PART 8

/* Tracking costs the program something for each page of the heap in each cycle. If so little is live, and cycles come
 * so often, that is more than marking with the threads held would. */
#define SMALL_LIVE (20 * MIB)
#define FREQUENT (250 * MILLISECOND)

struct gc_frontend gc_frontend;
__thread struct gc_own_sums gc_own_sums;

static struct {
    _Atomic size_t limit, reserved;
    _Atomic size_t live, work, growth; /* as the last cycle found them; see gc_plan_next_cycle */
    _Atomic size_t room;               /* under the limits on the process's memory */
    _Atomic size_t due_at, goal, ramp;
    _Atomic size_t blocks_before_cycle, allocated_at_beginning;
    _Atomic size_t allocated_before_cycle, freed_before_cycle, reclaimed_before_cycle;
    _Atomic bool in_cycle, hurry, requested;
    _Alignas(CACHE_LINE) _Atomic size_t allocated, freed;
    _Atomic int64_t pressure;
    _Atomic bool announced; /* the collector has been woken for the cycle that is due */
} sums = {.limit = SIZE_MAX, .room = SIZE_MAX};

/* The collector's. */
static struct {
    size_t gain; /* of the live data, in the last cycle */
    nanoseconds began, last_ended;
    nanoseconds throttled; /* as the cycle began */
} trend;

static size_t used_uncollectable(void)
{
    return space_used(SPACE_GC_ROOT) + space_used(SPACE_GC_ATOMIC_ROOT);
}

static size_t used(void)
{
    return space_used(SPACE_GC) + space_used(SPACE_GC_ATOMIC) + space_used(SPACE_GC_DESCRIBED) + used_uncollectable();
}

/* Finalizers may be waiting to free malloc blocks, so their growth counts too, unless the heap is one that the program
 * has asked for. */
bool gc_cycle_is_due(void)
{
    const int64_t pressure = load_relaxed(&sums.pressure);
    const size_t now = used(), due_at = atomic_load(&sums.due_at);
    const size_t blocks = excess(space_used(SPACE_MALLOC), load_relaxed(&sums.blocks_before_cycle));
    const size_t besides =
        due_at > load_relaxed(&sums.reserved) ? (size_t)(pressure > 0 ? pressure : 0) + blocks / 2 : 0;
    return load_relaxed(&sums.requested) || (now + besides >= due_at && !gc_frontend.wishes().only_on_request);
}

void gc_wake_collector_if_due(void)
{
    if (gc_cycle_is_due() && !*gc_frontend.disabled && reclaiming_is_on() &&
        (!atomic_exchange(&sums.announced, true) || !collector_is_running()))
        collector_wake();
}

static int64_t finalizer_pressure(void)
{
    return (int64_t)min_of(gc_frontend.wishes().bytes_per_finalizer, MIB);
}

void gc_count_finalizers(int change)
{
    atomic_fetch_add(&sums.pressure, change * finalizer_pressure());
    gc_wake_collector_if_due();
}

void gc_discount_finalizers(size_t count)
{
    atomic_fetch_sub(&sums.pressure, (int64_t)count * finalizer_pressure());
}

void gc_count(size_t allocated, size_t freed)
{
    gc_own_sums.allocated += allocated;
    gc_own_sums.freed += freed;
    atomic_fetch_add(&sums.pressure, (int64_t)(allocated - freed));
}

void gc_start_cycle(void)
{
    atomic_store(&sums.requested, true);
    gc_wake_collector_if_due();
}

bool gc_memory_is_short(void)
{
    return swept_bytes() > load_relaxed(&sums.room) / 2;
}

nanoseconds gc_delay(size_t growth)
{
    const size_t ramp = load_relaxed(&sums.ramp);
    const size_t over =
        max_of(excess(used() + growth, load_relaxed(&sums.goal)), load_relaxed(&sums.hurry) ? ramp / HURRY_PART : 0);
    if (!over || *gc_frontend.disabled || !reclaiming_is_on() || !collector_is_running() ||
        !(load_relaxed(&sums.in_cycle) || gc_cycle_is_due()))
        return 0;
    if (excess(used(), load_relaxed(&sums.goal)) >= HALTING_RAMPS * ramp)
        return FOREVER;
    /* By the square of the way along the ramp, in 256ths, since even its start is much for a fast thread. */
    const uint64_t way = min_of(over / (ramp / 256 + 1), 256);
    const nanoseconds delay = min_of(growth, GIB) / KIB * LONGEST_DELAY_PER_KIB * way * way / 256 / 256;
    /* Short delays hardly slow a thread that allocates large objects. */
    return over < UNCUT_RAMPS * ramp ? min_of(delay, LONGEST_DELAY) : delay;
}

bool gc_heap_is_small(void)
{
    const size_t live = trend.last_ended ? min_of(load_relaxed(&sums.live) + trend.gain, used()) : used();
    return live + space_used(SPACE_MALLOC) <= SMALL_LIVE;
}

bool gc_cycles_are_frequent(void)
{
    return os_now() - trend.last_ended < FREQUENT;
}

void gc_learn_room(void)
{
    store_relaxed(&sums.room, headroom.room ? headroom.room : SIZE_MAX);
}

void gc_pacing_after_fork(void)
{
    store_relaxed(&sums.in_cycle, false);
    store_relaxed(&sums.hurry, false);
}

void gc_note_beginning(void)
{
    store_relaxed(&sums.allocated_at_beginning, load_relaxed(&sums.allocated));
    store_relaxed(&sums.in_cycle, true);
    trend.began = os_now();
    trend.throttled = load_relaxed(&stats.throttle_ns);
}

void gc_note_broken_pause(void)
{
    store_relaxed(&sums.hurry, true);
}

void gc_note_closing(void)
{
    store_relaxed(&sums.pressure, 0);
    store_relaxed(&sums.hurry, false);
    store_relaxed(&sums.allocated_before_cycle, load_relaxed(&sums.allocated));
    store_relaxed(&sums.freed_before_cycle, load_relaxed(&sums.freed));
    store_relaxed(&sums.reclaimed_before_cycle, load_relaxed(&stats.reclaimed_bytes));
}

void gc_replan(void)
{
    const struct gc_wishes wishes = gc_frontend.wishes();
    const size_t now = used(), live = load_relaxed(&sums.live), reserved = load_relaxed(&sums.reserved);
    const size_t limit = load_relaxed(&sums.limit);
    const size_t work = max_of(wishes.avoids_growth ? 0 : load_relaxed(&sums.work) / 100 * STEP_PERCENT, LEAST_WORK);
    const size_t step = clamp(max_of(work / max_of(wishes.divisor, 1), wishes.least_step), MIB, HEAP_CAPACITY);
    const size_t early = excess(live + step, load_relaxed(&sums.growth));
    const size_t due_at =
        min_of(max_of(max_of(early, now + step / 8), reserved), now + max_of(excess(limit, now) / 2, limit / 32));
    store_relaxed(&sums.goal,
                  max_of(max_of(live, excess(now, step / 2)) + step, reserved + reserved / RESERVATION_MARGIN_PART));
    store_relaxed(&sums.ramp, step / RAMP_PART);
    atomic_store(&sums.due_at, due_at);
    atomic_store(&sums.announced, false);
}

/* What the program would have allocated during the cycle if it had not been delayed. */
static size_t unhindered(size_t growth)
{
    const nanoseconds length = os_now() - trend.began + 1;
    const nanoseconds delayed = min_of(load_relaxed(&stats.throttle_ns) - trend.throttled, length / 4 * 3);
    return growth / KIB * (length * KIB / (length - delayed));
}

/* What was allocated after the closing pause is part of the step. */
void gc_plan_next_cycle(void)
{
    const size_t now = used(), allocated = load_relaxed(&sums.allocated), blocks = space_used(SPACE_MALLOC);
    const size_t closing = load_relaxed(&sums.allocated_before_cycle);
    const size_t beginning = load_relaxed(&sums.allocated_at_beginning);
    const size_t reclaimed = excess(load_relaxed(&stats.reclaimed_bytes), load_relaxed(&sums.reclaimed_before_cycle));
    const size_t marked = excess(now, excess(allocated, closing));
    const size_t floating = min_of(excess(closing, beginning), reclaimed) / FLOATING_PART;
    const size_t live = min_of(excess(marked, floating), excess(now, headroom_young_large_bytes()));
    trend.gain = excess(live, load_relaxed(&sums.live));
    trend.last_ended = os_now();
    const size_t atomic = space_used(SPACE_GC_ATOMIC) + space_used(SPACE_GC_ATOMIC_ROOT);
    store_relaxed(&sums.live, live);
    store_relaxed(&sums.work, live + excess(live, atomic) + 2 * blocks);
    store_relaxed(&sums.growth, unhindered(excess(allocated, beginning)));
    store_relaxed(&sums.blocks_before_cycle, blocks);
    store_relaxed(&sums.in_cycle, false);
    store_relaxed(&sums.hurry, false);
    store_relaxed(&sums.requested, false);
    gc_replan();
}

void gc_set_limit(size_t bytes)
{
    store_relaxed(&sums.limit, bytes ? bytes : SIZE_MAX);
    gc_replan();
}

void gc_publish_own_sums(void)
{
    if (gc_own_sums.allocated)
        atomic_fetch_add_explicit(&sums.allocated, gc_own_sums.allocated, memory_order_relaxed);
    if (gc_own_sums.freed)
        atomic_fetch_add_explicit(&sums.freed, gc_own_sums.freed, memory_order_relaxed);
    gc_own_sums.allocated = gc_own_sums.freed = 0;
}

bool gc_fits(size_t bytes)
{
    return bytes < excess(load_relaxed(&sums.limit), used());
}

bool gc_could_ever_fit(size_t bytes)
{
    return bytes < load_relaxed(&sums.limit);
}

/* Nothing is mapped until it is used. */
bool gc_expand(size_t bytes)
{
    const size_t size = gc_usage().heap;
    if (bytes >= HEAP_CAPACITY || bytes > limits_mappable() || bytes > excess(heap_limit(), heap_footprint()) ||
        bytes > excess(load_relaxed(&sums.limit), max_of(used(), load_relaxed(&sums.reserved))))
        return false;
    atomic_raise(&sums.reserved, size + align_up(max_of(bytes, 1), PAGE_BYTES));
    gc_replan();
    return true;
}

struct gc_usage gc_usage(void)
{
    gc_publish_own_sums();
    size_t others = 0;
    for (enum space space = 0; space < SPACE_COUNT; space++)
        others += space_used(space);
    const size_t in_use = min_of(used(), load_relaxed(&sums.limit));
    const size_t resident = load_relaxed(&stats.heap_bytes) + load_relaxed(&heap.idle_blocks) * BLOCK_BYTES;
    const size_t size =
        clamp(max_of(max_of(excess(resident, excess(others, in_use)), load_relaxed(&sums.reserved)), BLOCK_BYTES),
              in_use, load_relaxed(&sums.limit));
    return (struct gc_usage){
        .heap = size,
        .used = in_use,
        .uncollectable = used_uncollectable(),
        .unmapped = excess(load_relaxed(&heap.size), resident),
        .allocated_before_cycle = load_relaxed(&sums.allocated_before_cycle),
        .allocated = load_relaxed(&sums.allocated),
        .freed_since_cycle = excess(load_relaxed(&sums.freed), load_relaxed(&sums.freed_before_cycle)),
        .reclaimed_before_cycle = load_relaxed(&sums.reclaimed_before_cycle),
        .reclaimed = load_relaxed(&stats.reclaimed_bytes),
        .cycle_time = load_relaxed(&stats.total_cycle_ns),
    };
}
