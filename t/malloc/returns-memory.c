/* Freed and reclaimed memory goes back to the kernel. */
#include "hazard.h"

#include <malloc.h>

#define TOTAL (128 * MIB)

static void *blocks[TOTAL / 500];

static size_t allocate(size_t size)
{
    for (size_t i = 0; i < TOTAL / size; i++)
        memset(blocks[i] = malloc(size), 1, size);
    must(resident_bytes() >= TOTAL);
    return TOTAL / size;
}

static void release(size_t count)
{
    for (size_t i = 0; i < count; i++)
        free(blocks[i]);
}

static bool shrinks(bool busy)
{
    for (int i = 0; i < 3000 && resident_bytes() >= TOTAL / 4; i++) {
        if (busy)
            free(malloc(100 * KIB));
        sleep_us(10000);
    }
    return resident_bytes() < TOTAL / 4;
}

static void trim(void)
{
    const size_t sizes[] = {500, 200 * KIB, TOTAL};
    for (size_t i = 0; i < COUNT(sizes); i++) {
        release(allocate(sizes[i]));
        malloc_trim(0);
        ok(resident_bytes() < TOTAL / 4, "malloc_trim returns blocks of %zu bytes at once", sizes[i]);
    }
    ok(rtgc_stat("purged_bytes") >= TOTAL, "the statistics count it");
    void *fresh = calloc(1, TOTAL);
    ok(resident_bytes() < TOTAL / 4 && filled_with(fresh, 0, TOTAL), "a large calloc is clear without being touched");
}

static void freed(void)
{
    release(allocate(500));
    ok(shrinks(false), "freed blocks go back while the program sleeps");
}

static void reclaimed(void)
{
    allocate(500);
    memset(blocks, 0, sizeof blocks);
    scrub();
    rtgc_collect();
    ok(shrinks(true), "reclaimed blocks go back");
}

int main(int argc, char **argv)
{
    const struct test_case cases[] = {{"trim", trim}, {"freed", freed}, {"reclaimed", reclaimed}};
    return run_cases(argv, cases, COUNT(cases));
}
