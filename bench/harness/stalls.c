/* Latency percentiles and minimum mutator utilisation, from steps that the workload timed. Nothing here allocates. */
#include "worker.h"

#include <math.h>
#include <stdio.h>
#include <string.h>

enum {
    MANTISSA_BITS = 6, /* a bucket of the histogram is at most 1/64 wide */
    BUCKETS = 64 << MANTISSA_BITS,
    MAX_STALLS = 1 << 20,
    POINTS_PER_DECADE = 4,
};

/* Longer than a step of any workload takes when nothing is in its way. Only such steps count against utilisation. */
#define STALL_THRESHOLD (50 * MICROSECOND)

struct stall {
    uint64_t from, to;
};

static struct {
    uint64_t began, last_tick, steps, longest;
    uint64_t histogram[BUCKETS];
    size_t count;
    struct stall stalls[MAX_STALLS];
} record;

static size_t bucket_of(uint64_t duration)
{
    const int shift = 63 - MANTISSA_BITS - __builtin_clzll(duration | 1U << MANTISSA_BITS);
    return ((size_t)shift << MANTISSA_BITS) + (duration >> shift);
}

static uint64_t top_of_bucket(size_t bucket)
{
    const size_t shift = bucket >> MANTISSA_BITS ? (bucket >> MANTISSA_BITS) - 1 : 0;
    return ((bucket - (shift << MANTISSA_BITS) + 1) << shift) - 1;
}

void stalls_start(uint64_t now)
{
    if (record.steps)
        memset(record.histogram, 0, sizeof record.histogram);
    record.steps = record.longest = record.count = 0;
    record.began = record.last_tick = now;
}

void bench_step(uint64_t due, uint64_t done)
{
    const uint64_t duration = done - due;
    record.steps++;
    record.histogram[bucket_of(duration)]++;
    if (duration > record.longest)
        record.longest = duration;
    if (duration < STALL_THRESHOLD)
        return;
    if (record.count == MAX_STALLS)
        bench_fail("more than %d stalls", MAX_STALLS);
    record.stalls[record.count++] = (struct stall){due, done};
}

void bench_tick(void)
{
    const uint64_t now = bench_now();
    bench_step(record.last_tick, now);
    record.last_tick = now;
}

/* The duration that all but one step in `rarity` stayed within. */
static double percentile(double rarity)
{
    const uint64_t beyond = (uint64_t)((double)record.steps / rarity);
    size_t bucket = BUCKETS - 1;
    for (uint64_t seen = record.histogram[bucket]; bucket > 0 && seen <= beyond;)
        seen += record.histogram[--bucket];
    return fmin((double)top_of_bucket(bucket), (double)record.longest);
}

/* Some worst window starts where a stall does. Stalls are in order and do not overlap. */
static double minimum_utilisation(uint64_t window)
{
    uint64_t worst = 0, inside = 0;
    size_t end = 0;
    for (size_t first = 0; first < record.count; first++) {
        const uint64_t limit = record.stalls[first].from + window;
        for (; end < record.count && record.stalls[end].from < limit; end++)
            inside += record.stalls[end].to - record.stalls[end].from;
        const uint64_t last = record.stalls[end - 1].to;
        const uint64_t stalled = inside - (last > limit ? last - limit : 0);
        if (stalled > worst)
            worst = stalled;
        inside -= record.stalls[first].to - record.stalls[first].from;
    }
    return 1 - (double)worst / (double)window;
}

void stalls_report(uint64_t end)
{
    if (record.steps == 0)
        return;
    bench_report("stall_p50_ns", percentile(2));
    bench_report("stall_p99_ns", percentile(100));
    bench_report("stall_p9999_ns", percentile(10000));
    bench_report("stall_max_ns", (double)record.longest);

    for (int i = 1;; i++) {
        const double rarity = pow(10, (double)i / POINTS_PER_DECADE);
        printf("point latency %g %g\n", rarity, percentile(rarity));
        if (rarity > (double)record.steps)
            break;
    }
    for (int i = 0;; i++) {
        const uint64_t window = (uint64_t)(2 * STALL_THRESHOLD * pow(10, (double)i / POINTS_PER_DECADE));
        if (window > end - record.began)
            break;
        printf("point utilisation %g %g\n", (double)window, minimum_utilisation(window));
    }
}
