#include "cache.h"

#include "heap.h"

struct block {
    struct block *next;
    uint64_t key;
};

/* Spread over the size classes, so that no allocator's rounding is favoured. */
static const size_t block_sizes[] = {24, 88, 40, 104, 56, 72, 48, 80};
enum { ENTRY_BLOCKS = sizeof block_sizes / sizeof *block_sizes, ENTRY_BYTES = 512 };

static struct {
    struct block **table;
    size_t entries;
    uint64_t random, period, due;
    bool tidy; /* frees the old entry, to show what the requests cost with no collector */
} cache;

static struct block *new_entry(uint64_t key)
{
    struct block *head = NULL;
    for (size_t i = 0; i < ENTRY_BLOCKS; i++) {
        struct block *block = heap_alloc(block_sizes[i]);
        *block = (struct block){head, key};
        head = block;
    }
    return head;
}

void cache_fill(size_t live_bytes, uint64_t period)
{
    bench_need_memory(3 * live_bytes);
    cache.entries = live_bytes / (ENTRY_BYTES + sizeof(void *));
    cache.table = heap_alloc(cache.entries * sizeof(void *));
    for (size_t key = 0; key < cache.entries; key++)
        cache.table[key] = new_entry(key);
    cache.period = period;
    cache.tidy = bench_peer_is("mimalloc");
    bench_report("live_bytes", (double)live_bytes);
}

void cache_close(void)
{
    bench_stop();
    for (size_t key = 0; key < cache.entries; key++) {
        size_t found = 0;
        for (const struct block *block = cache.table[key]; block && block->key == key; block = block->next)
            found++;
        if (found != ENTRY_BLOCKS)
            bench_fail("entry %zu is damaged", key);
    }
}

void cache_open(void)
{
    bench_start();
    cache.due = bench_now();
}

/* A request is timed from when it was due, so a stall between two requests counts too. */
void cache_serve(uint64_t requests)
{
    for (uint64_t i = 0; i < requests; i++) {
        while (cache.period && bench_now() < cache.due)
            continue;
        const size_t key = bench_below(&cache.random, cache.entries);
        for (struct block *block = cache.tidy ? cache.table[key] : NULL, *next; block; block = next) {
            next = block->next;
            heap_free(block);
        }
        cache.table[key] = new_entry(key);
        const uint64_t done = bench_now();
        bench_step(cache.due, done);
        cache.due = done > cache.due + cache.period ? done : cache.due + cache.period;
    }
}

static void leak(size_t live_bytes, size_t leaked_bytes, uint64_t period)
{
    cache_fill(bench_scaled(live_bytes), period);
    cache_open();
    cache_serve(bench_scaled(leaked_bytes) / ENTRY_BYTES);
    cache_close();
}

#define LEAK_FIGURES .shows = "time_ns peak_rss_bytes stall_p99_ns stall_p9999_ns stall_max_ns cycles"

BENCH_CASE("cache/64M", leak(64 * MIB, 512 * MIB, 0), .peers = "boehm mimalloc rtgc", .rounds = 1, LEAK_FIGURES);
BENCH_CASE("cache/256M", leak(256 * MIB, GIB, 0), .peers = "boehm boehm-parallel rtgc", .plotted = true, LEAK_FIGURES);
BENCH_CASE("cache/1G", leak(GIB, 5 * GIB / 2, 2 * MICROSECOND), .peers = "boehm rtgc", .rounds = 1, .plotted = true,
           LEAK_FIGURES);
BENCH_CASE("cache/4G", leak(4 * GIB, 5 * GIB, 0), .peers = "boehm rtgc", .rounds = 1, LEAK_FIGURES);

BENCH_TARGET("Leaky cache, 256 MiB: peak RSS against live data",
             "{cache/256M/rtgc peak_rss_bytes} / {cache/256M/rtgc live_bytes} <= 2.5");
BENCH_TARGET("Leaky cache, 256 MiB: slowest request against Boehm's",
             "{cache/256M/rtgc stall_max_ns} / {cache/256M/boehm stall_max_ns} <= 0.05");
BENCH_TARGET("Leaky cache, 1 GiB: slowest request against Boehm's",
             "{cache/1G/rtgc stall_max_ns} / {cache/1G/boehm stall_max_ns} <= 0.01");
BENCH_TARGET("Leaky cache, 1 GiB: time against Boehm's", "{cache/1G/rtgc time_ns} / {cache/1G/boehm time_ns} <= 1");
BENCH_TARGET("Leaky cache, 1 GiB: peak RSS against live data",
             "{cache/1G/rtgc peak_rss_bytes} / {cache/1G/rtgc live_bytes} <= 2.2");
