#include "core/pacing/brake.h"

#include "core/heap/reclaiming.h"
#include "core/heap/span.h"
#include "core/os/kernel.h"
#include "core/os/self.h"
#include "core/pacing/crowding.h"
#include "core/pacing/throttle.h"
#include "core/threads/collector_thread.h"

/* One delay is this long for each byte that the thread added, at most, within these bounds. */
#define DELAY_PER_BYTE 12
#define SHORTEST_DELAY (20 * MICROSECOND)
#define LONGEST_DELAY (4 * MILLISECOND)
#define LONGEST_DELAY_PER_SPAN MILLISECOND
#define MOST_OVERRUNS 3

#define LONGEST_HALT SECOND

/* Read by every slow path. */
static struct {
    _Alignas(CACHE_LINE) _Atomic size_t slow_from;
    _Atomic size_t halt_from, allowance, overrun;
    _Atomic nanoseconds began, expected;
    _Atomic bool hurry;
} brake = {.slow_from = SIZE_MAX, .halt_from = SIZE_MAX, .overrun = SIZE_MAX};

/* Even over the expected length of the trace; if that passes, a quarter more for each doubling of the time. */
static size_t growth_allowed_by(nanoseconds elapsed)
{
    const size_t allowance = load_relaxed(&brake.allowance);
    /* In 1024ths of the expected length. */
    const uint64_t progress = elapsed * 1024 / max_of(load_relaxed(&brake.expected), 1);
    if (progress <= 1024)
        return allowance / 1024 * progress;
    const unsigned doublings = 53 - (unsigned)__builtin_clzll(progress);
    return allowance + allowance / 4096 * (1024 * doublings + (progress >> doublings) - 1024);
}

/* A suspension is brief, but the program may spend most of its time in them. One cannot end while its own thread waits.
 */
static bool collector_can_help(void)
{
    return (collector_is_running() || (collector_is_interrupted() && reclaiming_is_on())) &&
           !collector_is_suspended_by_caller() && !self_missed_fork();
}

/* Short delays do not bound the growth during a trace that runs long, and past a cgroup's limit the process is killed.
 */
static void halt_near_limit(void)
{
    for (nanoseconds waited = 0;
         swept_bytes() > atomic_load(&brake.halt_from) && waited < LONGEST_HALT && collector_can_help();
         waited += LONGEST_DELAY_PER_SPAN)
        throttle(LONGEST_DELAY_PER_SPAN);
}

static void slow_down(size_t used, size_t growth)
{
    const size_t over = excess(used, atomic_load(&brake.slow_from));
    const bool hurry = load_relaxed(&brake.hurry);
    if (!over && !hurry)
        return;
    const nanoseconds now = os_now();
    const size_t ahead = excess(over, growth_allowed_by(excess(now, load_relaxed(&brake.began))));
    if ((!ahead && !hurry) || !collector_can_help())
        return;
    /* In a crowd, a thread waits that much longer for a processor anyway. */
    const nanoseconds longest =
        crowding_depth() *
        min_of(growth * DELAY_PER_BYTE, growth < 4 * LARGEST_CELL ? LONGEST_DELAY_PER_SPAN : LONGEST_DELAY);
    const nanoseconds needed = ahead / KIB * load_relaxed(&brake.expected) / (load_relaxed(&brake.allowance) / KIB + 1);
    const uint64_t overruns = min_of(ahead / load_relaxed(&brake.overrun), MOST_OVERRUNS);
    const nanoseconds delay = overruns ? longest << overruns : hurry ? longest / 2 : min_of(needed, longest);
    throttle(max_of(delay, SHORTEST_DELAY));
}

void brake_apply(size_t used, size_t growth)
{
    halt_near_limit();
    slow_down(used, growth);
}

void brake_limit_growth(struct growth_limit limit)
{
    store_relaxed(&brake.began, os_now());
    store_relaxed(&brake.expected, limit.expected);
    store_relaxed(&brake.allowance, limit.allowance);
    store_relaxed(&brake.overrun, limit.overrun);
    atomic_store(&brake.slow_from, limit.from);
}

void brake_hurry(bool hurry)
{
    store_relaxed(&brake.hurry, hurry);
}

void brake_halt_at(size_t used)
{
    atomic_store(&brake.halt_from, used);
}

void brake_halt_by(size_t used)
{
    brake_halt_at(min_of(atomic_load(&brake.halt_from), used));
}

void brake_release(void)
{
    atomic_store(&brake.slow_from, SIZE_MAX);
    brake_halt_at(SIZE_MAX);
    brake_hurry(false);
}
