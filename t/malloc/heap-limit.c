/* At RTGC_HEAP_MAX the library collects, then returns NULL, and the program can go on. */
#include "hazard.h"

#include <malloc.h>

#define LIMIT (48 * MIB)

static void *blocks[LIMIT / 64];

static size_t fill_heap(size_t size)
{
    size_t count = 0;
    errno = 0;
    while (count < COUNT(blocks) && (blocks[count] = malloc(size)))
        memset(blocks[count], (int)count, size), count++;
    return count;
}

static void live_data(void)
{
    const size_t sizes[] = {100, 5000, MIB};
    size_t start = resident_bytes();
    for (size_t i = 0; i < COUNT(sizes); i++) {
        size_t size = sizes[i], count = fill_heap(size);
        ok(errno == ENOMEM && count * size <= LIMIT && count * size > LIMIT / 3 * 2,
           "blocks of %zu bytes fill most of the limit (%zu MiB), then ENOMEM", size, count * size / MIB);
        ok(!calloc(4, MIB) && !memalign(PAGE, 4 * MIB) && !realloc(blocks[0], 8 * MIB), "the other functions fail too");
        bool intact = true;
        for (size_t j = 0; j < count; j++) {
            intact &= filled_with(blocks[j], (int)j, size);
            free(blocks[j]);
            blocks[j] = NULL;
        }
        ok(intact, "nothing was lost");
    }
    ok(rtgc_stat("cycles") > 0, "it collected before it refused");
    ok(rtgc_stat("peak_heap_bytes") <= LIMIT, "the heap never passed the limit");
    ok(peak_resident_bytes() < start + LIMIT + 12 * MIB, "nor did the memory in use (%zu MiB)",
       peak_resident_bytes() / MIB);
    is(rtgc_stat("fallback_allocations"), 0, "the fallback is no way round the limit");
}

static void dropped_data(void)
{
    size_t first = fill_heap(5000);
    memset(blocks, 0, sizeof blocks);
    scrub();
    size_t second = fill_heap(5000);
    ok(second > first / 10 * 9, "a full heap that is dropped can be filled again at once (%zu, %zu)", first, second);
}

static void *leak_some(void *unused)
{
    leak(96 * MIB);
    return unused;
}

static void *volatile kept;

static void leaks(void)
{
    kept = canary("in a global");
    pthread_t other = start_thread(leak_some, NULL);
    leak_some(NULL);
    join_thread(other);
    ok(rtgc_stat("peak_heap_bytes") <= LIMIT, "two threads leak four times the limit and are never refused");
    ok(canary_intact(kept), "live data is intact");
}

static void set_limit(void)
{
    putenv("RTGC_HEAP_MAX=48M");
}

int main(int argc, char **argv)
{
    const struct test_case cases[] = {
        {"live", live_data, set_limit}, {"dropped", dropped_data, set_limit}, {"leaks", leaks, set_limit}};
    return run_cases(argv, cases, COUNT(cases));
}
