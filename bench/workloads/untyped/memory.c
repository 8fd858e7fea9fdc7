/* Shapes of use on which an allocator can waste memory. Each reports what is resident at its end, or at its peak. */
#include "bench.h"

#include <malloc.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* Long enough for an allocator that gives memory back by itself to have done so, if it ever will while idle. */
#define SETTLING_MICROSECONDS 3000000

static size_t settle(void)
{
    usleep((useconds_t)bench_scaled(SETTLING_MICROSECONDS));
    return bench_process_size("VmRSS:");
}

static void report(size_t bytes)
{
    bench_report("rss_bytes", (double)bytes);
}

static void **new_table(size_t slots)
{
    static void **volatile root;
    return root = bench_not_null(calloc(slots, sizeof(void *)));
}

static pthread_barrier_t meeting;

static void *hold_little(void *unused)
{
    void *held[24];
    for (size_t i = 0; i < 24; i++)
        held[i] = memset(bench_not_null(malloc(16 + i * i * 3)), 1, 16 + i * i * 3);
    pthread_barrier_wait(&meeting);
    pthread_barrier_wait(&meeting);
    for (size_t i = 0; i < 24; i++)
        free(held[i]);
    return unused;
}

/* Each holds 24 small blocks of different sizes. */
static void idle_threads(unsigned count)
{
    pthread_t *threads = bench_not_null(malloc(count * sizeof *threads));
    pthread_barrier_init(&meeting, NULL, count + 1);
    for (unsigned i = 0; i < count; i++) {
        if (pthread_create(&threads[i], NULL, hold_little, NULL) != 0)
            bench_skip("cannot start %u threads", count);
        usleep(500);
    }
    pthread_barrier_wait(&meeting);
    const size_t resident = settle();
    report(resident);
    bench_report("each_bytes", (double)resident / count);
    pthread_barrier_wait(&meeting);
    for (unsigned i = 0; i < count; i++)
        pthread_join(threads[i], NULL);
    free(threads);
}

/* Buffers of 64 KiB, of which 500 bytes are used. */
static void barely_used(size_t count, bool zeroed)
{
    void **buffers = new_table(count);
    for (size_t i = 0; i < count; i++) {
        buffers[i] = memset(bench_not_null(zeroed ? calloc(64, KIB) : malloc(64 * KIB)), 1, 500);
        if (i % 4 == 0)
            usleep(500);
    }
    report(settle());
}

static void calloc_after_free(size_t bytes)
{
    void **block = new_table(1);
    *block = memset(bench_not_null(malloc(bytes)), 1, bytes);
    free(*(void *volatile *)block);
    *block = bench_not_null(calloc(1, bytes));
    report(settle());
}

/* Blocks of 500 bytes, of which all but one in 64 are freed. */
static void thinned(size_t count, bool trims)
{
    void **blocks = new_table(count);
    for (size_t i = 0; i < count; i++)
        blocks[i] = memset(bench_not_null(malloc(500)), 1, 500);
    for (size_t i = 0; i < count; i++)
        if (i % 64) {
            free(blocks[i]);
            blocks[i] = NULL;
        }
    if (trims)
        malloc_trim(0);
    report(trims ? bench_process_size("VmRSS:") : settle());
}

/* Two arrays double side by side, and the last doubling is barely used. */
static void doubling(size_t largest)
{
    void **arrays = new_table(2);
    for (size_t old = 0, bytes = 4 * KIB; bytes <= largest; old = bytes, bytes *= 2)
        for (int i = 0; i < 2; i++) {
            arrays[i] = bench_not_null(realloc(arrays[i], bytes));
            memset((char *)arrays[i] + old, 1, bytes < largest ? bytes - old : old / 8);
        }
    report(bench_process_size("VmHWM:"));
}

static void equal_blocks(size_t total, size_t bytes, bool aligned)
{
    void **last = new_table(1);
    for (size_t i = 0; i < total / bytes; i++) {
        void **block = memset(bench_not_null(aligned ? aligned_alloc(bytes, bytes) : malloc(bytes)), 1, bytes);
        *block = *last;
        *last = block;
    }
    report(bench_process_size("VmRSS:"));
}

#define PEERS .peers = "glibc mimalloc jemalloc tcmalloc rtgc", .rounds = 1
#define MEMORY PEERS, .shows = "rss_bytes"

BENCH_CASE("memory/idle-threads", idle_threads((unsigned)bench_scaled(1000)), PEERS, .shows = "rss_bytes each_bytes");
BENCH_CASE("memory/barely-used", barely_used(bench_scaled(8000), false), MEMORY);
BENCH_CASE("memory/barely-used-calloc", barely_used(bench_scaled(8000), true), MEMORY);
BENCH_CASE("memory/calloc-after-free", calloc_after_free(bench_scaled(256 * MIB)), MEMORY);
BENCH_CASE("memory/thinned", thinned(bench_scaled(500000), false), MEMORY);
BENCH_CASE("memory/thinned-and-trimmed", thinned(bench_scaled(500000), true), MEMORY);
BENCH_CASE("memory/realloc", doubling(bench_scaled(512 * MIB)), MEMORY);
BENCH_CASE("memory/malloc-32", equal_blocks(bench_scaled(256 * MIB), 32, false), MEMORY);
BENCH_CASE("memory/aligned-64", equal_blocks(bench_scaled(256 * MIB), 64, true), MEMORY);
BENCH_CASE("memory/aligned-4096", equal_blocks(bench_scaled(256 * MIB), 4096, true), MEMORY);

#define OF(peer) "{memory/*/" peer " rss_bytes}"
#define BEST "min(" OF("glibc") ", " OF("mimalloc") ", " OF("jemalloc") ", " OF("tcmalloc") ")"

BENCH_TARGET("Memory: RSS against 1.25 times the best peer's, or 8 MiB more than that peer's, worst",
             "worst " OF("rtgc") " / max(1.25 * " BEST ", " BEST " + 8 * 2**20) <= 1");
BENCH_TARGET("Memory: KiB for each of 1,000 idle threads", "{memory/idle-threads/rtgc each_bytes} / 1024 <= 100");
