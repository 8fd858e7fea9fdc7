#include "compat/libgc/collector/pacing.h"

#include "core/base/stats.h"
#include "core/heap/reclaiming.h"
#include "core/heap/span.h"
#include "core/threads/collector_thread.h"

/* Between one cycle and the next the objects may grow by a share of the live data, and at least by this. */
#define LEAST_STEP (16 * MIB)
#define STEP_PERCENT 50
struct gc_frontend gc_frontend;
__thread struct gc_own_sums gc_own_sums;

static struct {
    _Atomic size_t limit;
    _Atomic size_t due_at;
    _Atomic size_t allocated_before_cycle, freed_before_cycle, reclaimed_before_cycle;
    _Alignas(CACHE_LINE) _Atomic size_t allocated, freed;
    _Atomic int64_t pressure;
    _Atomic bool announced; /* the collector has been woken for the cycle that is due */
} sums = {.limit = SIZE_MAX};

static size_t used(void)
{
    return space_used(SPACE_GC) + space_used(SPACE_GC_ATOMIC) + space_used(SPACE_GC_ROOT);
}

bool gc_cycle_is_due(void)
{
    const int64_t pressure = load_relaxed(&sums.pressure);
    return used() + (size_t)(pressure > 0 ? pressure : 0) >= atomic_load(&sums.due_at);
}

void gc_wake_collector_if_due(void)
{
    if (gc_cycle_is_due() && !*gc_frontend.disabled && reclaiming_is_on() &&
        (!atomic_exchange(&sums.announced, true) || !collector_is_running()))
        collector_wake();
}

void gc_add_pressure(int64_t bytes)
{
    atomic_fetch_add(&sums.pressure, bytes);
    gc_wake_collector_if_due();
}

void gc_start_cycle(void)
{
    atomic_store(&sums.due_at, 0);
    gc_wake_collector_if_due();
}

void gc_note_closing(void)
{
    store_relaxed(&sums.pressure, 0);
    store_relaxed(&sums.allocated_before_cycle, load_relaxed(&sums.allocated));
    store_relaxed(&sums.freed_before_cycle, load_relaxed(&sums.freed));
    store_relaxed(&sums.reclaimed_before_cycle, load_relaxed(&stats.reclaimed_bytes));
}

/* What was allocated after the closing pause is part of the step. */
void gc_plan_next_cycle(void)
{
    const size_t now = used(), limit = load_relaxed(&sums.limit);
    const size_t live = excess(now, excess(load_relaxed(&sums.allocated), load_relaxed(&sums.allocated_before_cycle)));
    const size_t step = max_of((live + space_used(SPACE_MALLOC)) / 100 * STEP_PERCENT, LEAST_STEP);
    const size_t room = max_of(excess(limit, now) / 2, limit / 32);
    atomic_store(&sums.due_at, min_of(max_of(live + step, now + step / 4), now + room));
    atomic_store(&sums.announced, false);
}

void gc_set_limit(size_t bytes)
{
    store_relaxed(&sums.limit, bytes ? bytes : SIZE_MAX);
    gc_plan_next_cycle();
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

/* The blocks stay idle until they are used or purged. A program that asks for them also wants to go without a cycle
 * until they are full. */
bool gc_expand(size_t bytes)
{
    if (bytes >= HEAP_CAPACITY || !gc_fits(bytes))
        return false;
    const size_t idle = load_relaxed(&heap.idle_blocks) * BLOCK_BYTES;
    const size_t rounded = align_up(max_of(bytes + idle, 1), BLOCK_BYTES);
    const uintptr_t start = heap_take((struct block_request){.bytes = rounded, .alignment = BLOCK_BYTES});
    if (!start)
        return false;
    heap_give(range_of(start, rounded));
    atomic_raise(&sums.due_at, min_of(used() + bytes, load_relaxed(&sums.limit) / 2));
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
        clamp(max_of(excess(resident, excess(others, in_use)), BLOCK_BYTES), in_use, load_relaxed(&sums.limit));
    return (struct gc_usage){
        .heap = size,
        .used = in_use,
        .uncollectable = space_used(SPACE_GC_ROOT),
        .unmapped = excess(load_relaxed(&heap.size), resident),
        .allocated_before_cycle = load_relaxed(&sums.allocated_before_cycle),
        .allocated = load_relaxed(&sums.allocated),
        .freed_since_cycle = excess(load_relaxed(&sums.freed), load_relaxed(&sums.freed_before_cycle)),
        .reclaimed_before_cycle = load_relaxed(&sums.reclaimed_before_cycle),
        .reclaimed = load_relaxed(&stats.reclaimed_bytes),
        .cycle_time = load_relaxed(&stats.total_cycle_ns),
    };
}
