/* A server that frees nearly everything. A request replaces one entry of a hash table and then works for a moment; some
 * forget to free the old entry. What the collector costs is read from the throughput, so every kind of delay counts. */
#include "heap.h"

#include <pthread.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <sys/resource.h>

#define WORK (2 * MICROSECOND)
#define WINDOW (100 * MILLISECOND)

enum { CHAIN = 4, VALUE_WORDS = 27, ENTRY_BYTES = 256, MOST_THREADS = 100, MOST_WINDOWS = 1200, COUNTED_AT_ONCE = 64 };
/* With skewed writes, nine requests in ten go to this part of the table. */
enum { HOT_PART = 50 };

struct entry {
    struct entry *next;
    uint64_t key, *value;
};

static struct {
    size_t threads, chains, windows, leaked_per_second;
    bool skewed;
    pthread_barrier_t filled;
    uint64_t began;
    atomic_uint_fast64_t served[MOST_WINDOWS], leaked;
} server;

static struct entry *new_entry(uint64_t key, struct entry *next)
{
    struct entry *entry = heap_alloc(sizeof *entry);
    *entry = (struct entry){next, key, heap_alloc_data(VALUE_WORDS * sizeof key)};
    for (size_t i = 0; i < VALUE_WORDS; i++)
        entry->value[i] = key * key + i;
    return entry;
}

static void replace(struct entry **table, uint64_t key, bool leaks)
{
    struct entry **at = &table[key / CHAIN];
    for (size_t depth = key % CHAIN; depth && *at; depth--)
        at = &(*at)->next;
    struct entry *old = *at;
    if (!old || old->key != key || old->value[1] != key * key + 1)
        bench_fail("a live entry is damaged");
    *at = new_entry(key, old->next);
    if (!leaks) {
        heap_free(old->value);
        heap_free(old);
    }
}

static void await_others(void)
{
    if (pthread_barrier_wait(&server.filled)) { // NOLINT(bugprone-posix-return)
        struct rusage usage;
        getrusage(RUSAGE_SELF, &usage);
        bench_report("filled_bytes", (double)usage.ru_maxrss * KIB);
        bench_start();
        server.began = bench_now();
    }
    pthread_barrier_wait(&server.filled);
}

/* It leaks by the clock, but in no more than every other request. */
static void *serve(void *seed)
{
    const size_t keys = server.chains * CHAIN;
    struct entry **table = bench_not_null(calloc(server.chains, sizeof(struct entry *)));
    for (size_t key = keys; key-- > 0;)
        table[key / CHAIN] = new_entry(key, table[key / CHAIN]);
    await_others();
    const uint64_t between_leaks = SECOND * ENTRY_BYTES * server.threads / server.leaked_per_second;
    uint64_t random = (uintptr_t)seed, leaked = 0;
    for (uint64_t request = 1, elapsed = 0; elapsed < server.windows * WINDOW; request++) {
        const bool hot = server.skewed && bench_below(&random, 10),
                   leaks = request % 2 && leaked < elapsed / between_leaks;
        replace(table, bench_below(&random, hot ? keys / HOT_PART + 1 : keys), leaks);
        leaked += leaks;
        if (request % COUNTED_AT_ONCE == 0)
            atomic_fetch_add(&server.served[elapsed / WINDOW], COUNTED_AT_ONCE);
        for (const uint64_t until = bench_now() - server.began + WORK; (elapsed = bench_now() - server.began) < until;)
            continue;
    }
    atomic_fetch_add(&server.leaked, leaked * ENTRY_BYTES);
    return table;
}

static void report_windows(void)
{
    uint64_t served[MOST_WINDOWS], total = 0, slow = 0;
    for (size_t i = 0; i < server.windows; i++)
        total += served[i] = atomic_load(&server.served[i]);
    const uint64_t usual = bench_quantile(served, server.windows, 0.75);
    for (size_t i = 0; i < server.windows; i++)
        slow += served[i] < usual / 10 * 7;
    bench_report("per_second", (double)total * SECOND / (double)(server.windows * WINDOW));
    bench_report("worst_window_percent", 100.0 * (double)served[0] / (double)(usual + 1));
    bench_report("slow_windows_percent", 100.0 * (double)slow / (double)server.windows);
    bench_report("leaked_bytes", (double)atomic_load(&server.leaked));
}

static void slow_leak(size_t live_bytes, size_t threads, uint64_t seconds, bool skewed)
{
    bench_need_memory(3 * live_bytes);
    server.threads = threads;
    server.leaked_per_second = (live_bytes < 64 * MIB ? 8 : 20) * MIB;
    server.chains = bench_scaled(live_bytes) / ENTRY_BYTES / CHAIN / threads + 1;
    /* With no cycles, one stretch of time is like another. */
    server.windows = bench_scaled(seconds * SECOND / WINDOW / (bench_peer_is("rtgc-keep") ? 4 : 1));
    server.skewed = skewed;
    pthread_barrier_init(&server.filled, NULL, (unsigned)threads);
    pthread_t ids[MOST_THREADS];
    for (uintptr_t i = 0; i < threads; i++)
        if (pthread_create(&ids[i], NULL, serve, (void *)i) != 0)
            bench_fail("cannot start a thread");
    for (size_t i = 0; i < threads; i++)
        pthread_join(ids[i], NULL);
    bench_stop();
    report_windows();
}

#define SERVER .peers = "rtgc-keep rtgc rtgc-fork", .rounds = 1, .shows = FIGURES
#define FIGURES                                                                                             \
    "per_second worst_window_percent slow_windows_percent peak_rss_bytes leaked_bytes cycles max_pause_ns " \
    "throttle_ns"

BENCH_CASE("small-leak/16M", slow_leak(16 * MIB, 1, 20, false), SERVER);
BENCH_CASE("slow-leak/512M", slow_leak(512 * MIB, 1, 40, false), SERVER);
BENCH_CASE("slow-leak/512M-skewed", slow_leak(512 * MIB, 1, 40, true), SERVER);
BENCH_CASE("slow-leak/2G", slow_leak(2 * GIB, 1, 120, false), SERVER);
BENCH_CASE("crowded/16", slow_leak(512 * MIB, 16, 40, false), SERVER);
BENCH_CASE("crowded/100", slow_leak(512 * MIB, 100, 40, false), SERVER);

#define THROUGHPUT(group, peer) "worst {" group "/*/" peer " per_second} / {" group "/*/rtgc-keep per_second}"
#define MEMORY(peer) "worst {crowded/*/" peer " peak_rss_bytes} / {crowded/*/" peer " filled_bytes} <= 2"

BENCH_TARGET("Slow leak: throughput against RTGC_LEAKS=keep, worst", THROUGHPUT("slow-leak", "rtgc") " >= 0.95");
BENCH_TARGET("Slow leak on fork: the same", THROUGHPUT("slow-leak", "rtgc-fork") " >= 0.95");
BENCH_TARGET("Slow leak, 512 MiB: longest pause against 2 ms", "{slow-leak/512M/rtgc max_pause_ns} / 2e6 <= 1");
BENCH_TARGET("Slow leak on fork, 512 MiB: longest pause against 6 ms",
             "{slow-leak/512M/rtgc-fork max_pause_ns} / 6e6 <= 1");
BENCH_TARGET("Slow leak, 16 MiB: peak RSS in MiB", "{small-leak/16M/rtgc peak_rss_bytes} / 2**20 <= 48");
BENCH_TARGET("Slow leak, 512 MiB: peak RSS against the heap as filled",
             "{slow-leak/512M/rtgc peak_rss_bytes} / {slow-leak/512M/rtgc filled_bytes} <= 1.35");
BENCH_TARGET("Slow leak: time throttled, worst", "worst {slow-leak/*/rtgc throttle_ns} <= 0");
BENCH_TARGET("Crowded: throughput against RTGC_LEAKS=keep, worst", THROUGHPUT("crowded", "rtgc") " >= 0.85");
BENCH_TARGET("Crowded on fork: the same", THROUGHPUT("crowded", "rtgc-fork") " >= 0.85");
BENCH_TARGET("Crowded: peak RSS against the heap as filled, worst", MEMORY("rtgc"));
BENCH_TARGET("Crowded on fork: peak RSS against the heap as filled, worst", MEMORY("rtgc-fork"));
