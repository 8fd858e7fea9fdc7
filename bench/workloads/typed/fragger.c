/* Fragger, from the Schism paper: fill a 50 MiB heap with small arrays, drop every other one, and see how much of the
 * freed payload large arrays can use. */
#include "heap.h"

#define LIMIT (50 * MIB)

static unsigned char stamp_of(size_t slot)
{
    return (unsigned char)(slot % 251 + 1);
}

/* Fills every `stride`th slot until the heap is full, and returns how many that was. */
static size_t fill(heap_refs *table, size_t slots, size_t stride, size_t length)
{
    size_t count = 0;
    for (size_t slot = 0; slot < slots; slot += stride, count++) {
        heap_bytes *array = heap_bytes_try(length);
        if (!array)
            return count;
        *heap_bytes_at(array, 0) = *heap_bytes_at(array, length - 1) = stamp_of(slot);
        heap_refs_store(table, slot, array);
    }
    bench_fail("the heap has no limit");
}

static void fragger(size_t small, size_t large)
{
    const size_t slots = LIMIT / small + 1;
    heap_refs *table = heap_refs_new(slots);
    const size_t smalls = fill(table, slots, 1, small), dropped = (smalls + 1) / 2;
    for (size_t slot = 0; slot < smalls; slot += 2)
        heap_refs_store(table, slot, NULL);
    heap_collect();
    const size_t larges = fill(table, slots, 2, large);

    for (size_t slot = 0; slot < slots; slot++) {
        heap_bytes *array = heap_refs_load(table, slot);
        const size_t last = (slot % 2 ? small : large) - 1;
        if (array && (*heap_bytes_at(array, 0) != stamp_of(slot) || *heap_bytes_at(array, last) != stamp_of(slot)))
            bench_fail("array %zu is damaged", slot);
    }
    bench_report("small_arrays", (double)smalls);
    bench_report("large_arrays", (double)larges);
    bench_report("reused_percent", 100.0 * (double)(larges * large) / (double)(dropped * small));
}

#define FRAGGER                                                             \
    .peers = "precise precise-fragmented precise-worst boehm", .rounds = 1, \
    .settings = "RTGC_HEAP_MAX=50M GC_MAXIMUM_HEAP_SIZE=50M", .shows = "small_arrays large_arrays reused_percent"

BENCH_CASE("fragger/200-600", fragger(200, 600), FRAGGER);
BENCH_CASE("fragger/1024-3072", fragger(1024, 3072), FRAGGER);
BENCH_CASE("fragger/10240-30720", fragger(10240, 30720), FRAGGER);
BENCH_CASE("fragger/88064-168960", fragger(88064, 168960), FRAGGER);

BENCH_TARGET("Fragger: arrays of 200 bytes in 50 MiB", "worst {fragger/200-600/precise* small_arrays} >= 160000");
BENCH_TARGET("Fragger: % of freed payload reused, contiguous level", "worst {fragger/*/precise reused_percent} >= 95");
BENCH_TARGET("Fragger: % of freed payload reused, fragmented level",
             "worst {fragger/*/precise-fragmented reused_percent} >= 95");
BENCH_TARGET("Fragger: % of freed payload reused, worst-case level",
             "worst {fragger/*/precise-worst reused_percent} >= 95");
