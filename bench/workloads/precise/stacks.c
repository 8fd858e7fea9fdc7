/* How long a thread is kept from its work while its stack is scanned, by the depth of the stack. */
#include "bench.h"

#include <pthread.h>
#include <rtgc.h>
#include <stdlib.h>

typedef struct cell {
    uint64_t depth;
} cell;
RTGC_TYPE(cell_type, cell);

enum { SCANS = 300 };
#define PERIOD bench_scaled(8 * MILLISECOND)

static uint64_t pauses[SCANS], gaps[SCANS], longest_gap;
static bool finished;

static void *collect(void *unused)
{
    for (size_t i = 0; i < SCANS; i++) {
        __atomic_store_n(&longest_gap, 0, __ATOMIC_RELAXED);
        /* The same period at every depth, so that the caches are as cold. */
        const uint64_t began = bench_now();
        rtgc_collect();
        const struct timespec next = {(time_t)((began + PERIOD) / SECOND), (long)((began + PERIOD) % SECOND)};
        clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &next, NULL);
        pauses[i] = rtgc_stat("last_root_scan_ns");
        gaps[i] = __atomic_load_n(&longest_gap, __ATOMIC_RELAXED);
    }
    __atomic_store_n(&finished, true, __ATOMIC_RELEASE);
    return unused;
}

/* It does not allocate, so every handshake reaches it by signal. The library times the scan; the gaps that the thread
 * sees also hold the signal's delivery and the machine's noise. */
static void spin_while_collecting(void)
{
    pthread_t collector;
    if (pthread_create(&collector, NULL, collect, NULL) != 0)
        bench_fail("cannot start a thread");
    for (uint64_t before = bench_now(), now; !__atomic_load_n(&finished, __ATOMIC_ACQUIRE); before = now) {
        now = bench_now();
        if (now - before > __atomic_load_n(&longest_gap, __ATOMIC_RELAXED))
            __atomic_store_n(&longest_gap, now - before, __ATOMIC_RELAXED);
    }
    pthread_join(collector, NULL);
}

static cell *new_cell(uint64_t depth)
{
    cell *made = bench_not_null(rtgc_new(&cell_type));
    made->depth = depth;
    return made;
}

static void check(const cell *kept, uint64_t depth)
{
    if (kept->depth != depth)
        bench_fail("a local was lost");
}

__attribute__((noinline)) static void descend_annotated(uint64_t depth)
{
    cell *kept = new_cell(depth);
    RTGC_FRAME(kept);
    if (depth > 1)
        descend_annotated(depth - 1);
    else
        spin_while_collecting();
    check(kept, depth);
}

__attribute__((noinline)) static void descend_plain(uint64_t depth)
{
    cell *kept = new_cell(depth);
    if (depth > 1)
        descend_plain(depth - 1);
    else
        spin_while_collecting();
    check(kept, depth);
}

static struct {
    void (*descend)(uint64_t depth);
    uint64_t depth;
} job;

static void *descend(void *unused)
{
    job.descend(job.depth);
    return unused;
}

static void scan_stack(void (*how)(uint64_t depth), uint64_t depth)
{
    job.descend = how;
    job.depth = depth;
    pthread_attr_t attributes;
    pthread_t thread;
    pthread_attr_init(&attributes);
    pthread_attr_setstacksize(&attributes, 64 * MIB);
    if (pthread_create(&thread, &attributes, descend, NULL) != 0)
        bench_fail("cannot start a thread");
    pthread_join(thread, NULL);
    bench_report("scan_p50_ns", (double)bench_quantile(pauses, SCANS, 0.5));
    bench_report("scan_p99_ns", (double)bench_quantile(pauses, SCANS, 0.99));
    bench_report("gap_p50_ns", (double)bench_quantile(gaps, SCANS, 0.5));
    bench_report("gap_p99_ns", (double)bench_quantile(gaps, SCANS, 0.99));
}

#define ROOT_SCAN \
    .peers = "precise", .settings = "RTGC_LEAKS=keep", .shows = "scan_p50_ns scan_p99_ns gap_p50_ns gap_p99_ns"

BENCH_CASE("root-scan/10-frames", scan_stack(descend_annotated, 10), ROOT_SCAN);
BENCH_CASE("root-scan/100000-frames", scan_stack(descend_annotated, bench_scaled(100000)), ROOT_SCAN);
BENCH_CASE("root-scan/100000-at-once", scan_stack(descend_plain, bench_scaled(100000)), ROOT_SCAN);

#define P99(variant) "{root-scan/" variant "/precise scan_p99_ns}"

BENCH_TARGET("Root scan: 100,000 frames against 10", P99("100000-frames") " / " P99("10-frames") " <= 2");
BENCH_TARGET("Root scan: 100,000 frames against all at once",
             P99("100000-frames") " / " P99("100000-at-once") " <= 0.02");
