/* Allocation patterns of tidy programs. Every block is written and read back, and what is read is checksummed. */
#include "heap.h"

#include <sched.h>
#include <stdatomic.h>
#include <string.h>

enum { PAGE = 4096, CACHE_LINE = 64 };

static uint64_t *new_block(size_t bytes, uint64_t stamp)
{
    uint64_t *block = heap_alloc_data(bytes);
    *block = stamp;
    return block;
}

static uint64_t retire(uint64_t *block)
{
    const uint64_t stamp = block ? *block : 0;
    heap_free(block);
    return stamp;
}

static uint64_t **new_table(size_t slots)
{
    return memset(heap_alloc(slots * sizeof(uint64_t *)), 0, slots * sizeof(uint64_t *));
}

static void start_thread(pthread_t *thread, void *(*body)(void *), void *argument)
{
    if (pthread_create(thread, NULL, body, argument) != 0)
        bench_fail("cannot start a thread");
}

/* Batches of blocks of 8 to 128 bytes, freed in turn oldest first and newest first. */
static void small(uint64_t batches)
{
    enum { BATCH = 1000 };
    uint64_t *blocks[BATCH], sum = 0, random = 1;
    uint8_t sizes[BATCH];
    for (size_t i = 0; i < BATCH; i++)
        sizes[i] = (uint8_t)(8 + 8 * bench_below(&random, 16));
    for (uint64_t batch = 0; batch < batches; batch++) {
        for (size_t i = 0; i < BATCH; i++)
            blocks[i] = new_block(sizes[i], batch + i);
        for (size_t i = 0; i < BATCH; i++)
            sum += retire(blocks[batch % 2 ? i : BATCH - 1 - i]);
    }
    bench_checksum(sum);
}

/* From 16 bytes to 32 KiB, with each doubling half as likely as the one before. */
static size_t mixed_size(uint64_t *random)
{
    const uint64_t bits = bench_random(random);
    const size_t least = (size_t)16 << __builtin_ctzll(bits | 1U << 10);
    return least + (bits >> 32 & (least - 1));
}

/* Blocks of mixed sizes with random lifetimes. */
static void mixed(uint64_t steps)
{
    enum { SLOTS = 50000 };
    uint64_t **table = new_table(SLOTS), sum = 0, random = 2;
    for (uint64_t step = 0; step < steps; step++) {
        uint64_t **slot = &table[bench_below(&random, SLOTS)];
        sum += retire(*slot);
        *slot = new_block(mixed_size(&random), step);
    }
    bench_checksum(sum);
}

enum { RING_BATCHES = 16, RING_BATCH = 256 };

struct ring {
    _Alignas(CACHE_LINE) atomic_uint_fast64_t produced;
    _Alignas(CACHE_LINE) atomic_uint_fast64_t consumed;
    _Alignas(CACHE_LINE) uint64_t *blocks[RING_BATCHES][RING_BATCH];
    uint64_t batches, sum;
};

static void *consume(void *argument)
{
    struct ring *ring = argument;
    uint64_t sum = 0;
    for (uint64_t batch = 0; batch < ring->batches; batch++) {
        while (atomic_load(&ring->produced) == batch)
            sched_yield();
        for (size_t i = 0; i < RING_BATCH; i++)
            sum += retire(ring->blocks[batch % RING_BATCHES][i]);
        atomic_store(&ring->consumed, batch + 1);
    }
    ring->sum = sum;
    return NULL;
}

/* One thread allocates every block and another frees it. */
static void producer_consumer(uint64_t batches)
{
    static struct ring ring;
    ring.batches = batches;
    pthread_t consumer;
    start_thread(&consumer, consume, &ring);
    uint64_t random = 3;
    for (uint64_t batch = 0; batch < batches; batch++) {
        while (batch - atomic_load(&ring.consumed) == RING_BATCHES)
            sched_yield();
        for (size_t i = 0; i < RING_BATCH; i++)
            ring.blocks[batch % RING_BATCHES][i] = new_block(16 + bench_below(&random, 241), batch + i);
        atomic_store(&ring.produced, batch + 1);
    }
    pthread_join(consumer, NULL);
    bench_checksum(ring.sum);
}

enum { SESSION_SLOTS = 5000, SESSION_STEPS = 50000, SERVER_THREADS = 4 };

struct session {
    uint64_t **table;
    uint64_t random, sum;
};

static void *serve(void *argument)
{
    struct session *shared = argument, session = *shared;
    for (uint64_t step = 0; step < SESSION_STEPS; step++) {
        uint64_t **slot = &session.table[bench_below(&session.random, SESSION_SLOTS)];
        session.sum += retire(*slot);
        *slot = new_block(16 + bench_below(&session.random, 1009), step);
    }
    *shared = session;
    return NULL;
}

/* Short-lived threads, each of which inherits the blocks of one that has ended and replaces them at random. */
static void server(uint64_t generations)
{
    struct session sessions[SERVER_THREADS];
    pthread_t threads[SERVER_THREADS];
    for (size_t i = 0; i < SERVER_THREADS; i++)
        sessions[i] = (struct session){.table = new_table(SESSION_SLOTS), .random = i};
    for (uint64_t generation = 0; generation <= generations; generation++) {
        for (size_t i = 0; i < SERVER_THREADS; i++) {
            if (generation > 0)
                pthread_join(threads[i], NULL);
            if (generation < generations)
                start_thread(&threads[i], serve, &sessions[i]);
        }
    }
    for (size_t i = 0; i < SERVER_THREADS; i++)
        bench_checksum(sessions[i].sum);
}

/* Buffers that grow side by side to between 64 bytes and 4 MiB: by a few bytes while small, then by half. */
static void growth(uint64_t steps)
{
    enum { BUFFERS = 64, SMALL = 2048 };
    struct buffer {
        unsigned char *bytes;
        size_t size, goal;
    } buffers[BUFFERS] = {0};
    uint64_t sum = 0, random = 5;
    for (uint64_t step = 0; step < steps; step++) {
        struct buffer *buffer = &buffers[step % BUFFERS];
        if (buffer->size >= buffer->goal) {
            sum += buffer->bytes ? buffer->bytes[buffer->size / 2] : 0;
            heap_free(buffer->bytes);
            const size_t range = 1 + bench_below(&random, 17);
            *buffer = (struct buffer){heap_alloc_data(16), 0, (size_t)64 << bench_below(&random, range)};
        }
        const size_t added = buffer->size < SMALL ? 1 + bench_below(&random, 32) : buffer->size / 2;
        buffer->bytes = heap_realloc(buffer->bytes, buffer->size + added);
        memset(buffer->bytes + buffer->size, (int)(step % 256), added);
        buffer->size += added;
    }
    bench_checksum(sum);
}

/* Blocks of 64 KiB to 16 MiB with random lifetimes, every page of them written. */
static void large(uint64_t steps)
{
    enum { SLOTS = 24 };
    uint64_t **table = new_table(SLOTS), sum = 0, random = 6;
    for (uint64_t step = 0; step < steps; step++) {
        uint64_t **slot = &table[bench_below(&random, SLOTS)];
        const size_t least = 64 * KIB << bench_below(&random, 8);
        const size_t words = (least + bench_below(&random, least)) / sizeof(uint64_t);
        sum += retire(*slot);
        *slot = new_block(words * sizeof(uint64_t), step);
        for (size_t i = 0; i < words; i += PAGE / sizeof(uint64_t))
            (*slot)[i] = step;
    }
    bench_checksum(sum);
}

#define PEERS .peers = "mimalloc glibc jemalloc tcmalloc boehm rtgc rtgc-reclaim"

BENCH_CASE("patterns/small", small(bench_scaled(30000)), PEERS);
BENCH_CASE("patterns/mixed", mixed(bench_scaled(6000000)), PEERS);
BENCH_CASE("patterns/producer-consumer", producer_consumer(bench_scaled(12000)), PEERS);
BENCH_CASE("patterns/server", server(bench_scaled(20)), PEERS);
BENCH_CASE("patterns/realloc", growth(bench_scaled(1500000)), PEERS);
BENCH_CASE("patterns/large", large(bench_scaled(2500)), PEERS);

BENCH_TARGET("Allocation patterns: time against mimalloc's, geometric mean",
             "geomean {patterns/*/rtgc time_ns} / {patterns/*/mimalloc time_ns} <= 1.05");

BENCH_TARGET("Allocation patterns: time against mimalloc's, worst",
             "worst {patterns/*/rtgc time_ns} / {patterns/*/mimalloc time_ns} <= 1.10");

BENCH_TARGET("Knowing sites: time of the allocation patterns against RTGC_LEAKS=reclaim, geometric mean",
             "geomean {patterns/*/rtgc time_ns} / {patterns/*/rtgc-reclaim time_ns} <= 1.05");
