/* The arena: 64-byte objects in a table, replaced at random, in buffers of several sizes. The table counts as live
 * payload. The yardstick is the same work on malloc and free. */
#include "bench.h"

#include <rtgc.h>
#include <stdlib.h>
#include <string.h>

enum { OBJECTS = 100000, OBJECT_BYTES = 64, PAYLOAD = OBJECTS * (OBJECT_BYTES + sizeof(void *)) };

static struct {
    rtgc_arena *arena;
    rtgc_arena_ref table;
    uint64_t **blocks;
} heap;

/* Each returns the stamp of the object that it replaced. */

static uint64_t replace_in_arena(size_t slot, uint64_t stamp)
{
    rtgc_arena_ref object = bench_not_null(rtgc_arena_new(heap.arena, 0, OBJECT_BYTES));
    rtgc_arena_ref old = rtgc_arena_load(heap.arena, heap.table, slot);
    *(uint64_t *)rtgc_arena_data(heap.arena, object) = stamp;
    rtgc_arena_store(heap.arena, heap.table, slot, object);
    return old ? *(uint64_t *)rtgc_arena_data(heap.arena, old) : 0;
}

static uint64_t replace_by_malloc(size_t slot, uint64_t stamp)
{
    uint64_t *block = bench_not_null(calloc(1, OBJECT_BYTES)), *old = heap.blocks[slot];
    const uint64_t old_stamp = old ? *old : 0;
    *block = stamp;
    heap.blocks[slot] = block;
    free(old);
    return old_stamp;
}

/* Reading the clock costs as much as a replacement, so the time and the longest step come from separate passes.
 * Returns the time for one replacement. */
static double churn(uint64_t (*replace)(size_t, uint64_t))
{
    const uint64_t count = bench_scaled(1000000);
    uint64_t random = 1, sum = 0;
    for (size_t slot = 0; slot < OBJECTS; slot++)
        replace(slot, slot);
    const uint64_t began = bench_now();
    for (uint64_t i = 0; i < count; i++)
        sum += replace(bench_below(&random, OBJECTS), i);
    const double each = (double)(bench_now() - began) / (double)count;
    bench_start();
    for (uint64_t i = 0; i < count; i++) {
        sum += replace(bench_below(&random, OBJECTS), i);
        bench_tick();
    }
    bench_stop();
    bench_checksum(sum);
    bench_report("replacement_ns", each);
    return each;
}

static double time_on_malloc(void)
{
    heap.blocks = bench_not_null(calloc(OBJECTS, sizeof *heap.blocks));
    return churn(replace_by_malloc);
}

static void in_buffer(double times_payload)
{
    const double yardstick = time_on_malloc();
    const size_t bytes = (size_t)(times_payload * PAYLOAD);
    heap.arena = bench_not_null(rtgc_arena_create(memset(bench_not_null(malloc(bytes)), 0, bytes), bytes));
    rtgc_arena_root_add(heap.arena, &heap.table);
    heap.table = bench_not_null(rtgc_arena_new(heap.arena, OBJECTS, 0));
    bench_report("against_malloc", churn(replace_in_arena) / yardstick);
    bench_report("arena_cycles", (double)rtgc_arena_stat(heap.arena, "cycles"));
    bench_report("forced_cycles", (double)rtgc_arena_stat(heap.arena, "forced_cycles"));
}

#define ARENA_CASE                                                                                         \
    .peers = "precise", .shows = "replacement_ns against_malloc stall_p9999_ns stall_max_ns arena_cycles " \
                                 "forced_cycles"

BENCH_CASE("arena/1.35x", in_buffer(1.35), ARENA_CASE);
BENCH_CASE("arena/2x", in_buffer(2), ARENA_CASE);
BENCH_CASE("arena/3x", in_buffer(3), ARENA_CASE);

BENCH_TARGET("Arena at 1.35 times its payload: cycles that an allocation had to finish",
             "{arena/1.35x/precise forced_cycles} <= 0");
