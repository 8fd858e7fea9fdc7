/* Freed and reclaimed memory goes back to the kernel. */
#include "hazard.h"

#include <fcntl.h>
#include <malloc.h>
#include <time.h>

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

/* No span becomes empty. */
static size_t thin_out(size_t size)
{
    const size_t count = allocate(size);
    for (size_t i = 0; i < count; i++)
        if (i % (32 * KIB / size))
            free(blocks[i]);
    return count;
}

static bool survivors_are_intact(size_t size, size_t count)
{
    bool intact = true;
    for (size_t i = 0; i < count; i += 32 * KIB / size)
        intact &= filled_with(blocks[i], 1, size);
    return intact;
}

static void *trim_from_here(void *unused)
{
    return (void *)(intptr_t)malloc_trim(0);
}

static void thinned_and_trimmed(void)
{
    const size_t count = thin_out(500);
    join_thread(start_thread(trim_from_here, NULL));
    ok(resident_bytes() < TOTAL / 4, "malloc_trim returns the free pages of spans that are in use, from any thread");
    ok(survivors_are_intact(500, count), "and leaves the blocks among them alone");
}

/* The owner neither sleeps nor allocates. */
static void thinned(void)
{
    const size_t count = thin_out(500);
    const int status = open("/proc/self/statm", O_RDONLY);
    size_t pages = SIZE_MAX;
    for (const time_t deadline = time(NULL) + 60; pages >= TOTAL / 4 / PAGE && time(NULL) < deadline;) {
        char text[100] = "";
        raw_syscall(SYS_pread64, status, (long)text, sizeof text - 1, 0, 0, 0);
        pages = strtoul(strchr(text, ' '), NULL, 10);
        raw_syscall(SYS_poll, 0, 0, 10, 0, 0, 0);
    }
    ok(pages < TOTAL / 4 / PAGE && survivors_are_intact(500, count), "such pages also go back by themselves");
}

static _Atomic int churning = 2;

static void *churn(void *seed)
{
    enum { SLOTS = 300 };
    uint64_t random = (uintptr_t)seed;
    char *held[SLOTS] = {0};
    size_t damaged = 0;
    for (size_t step = 0; step < 100000; step++) {
        const size_t slot = next_random(&random) % SLOTS, size = 3000 << slot % 3;
        if (held[slot])
            damaged += held[slot][0] != (char)(slot | 1) || held[slot][size - 1] != (char)(slot | 1);
        free(held[slot]);
        if ((held[slot] = step / 500 % 2 ? NULL : malloc(size)))
            held[slot][0] = held[slot][size - 1] = (char)(slot | 1);
    }
    churning--;
    return (void *)damaged;
}

static void trimmed_meanwhile(void)
{
    const pthread_t first = start_thread(churn, (void *)1), second = start_thread(churn, (void *)2);
    while (churning)
        malloc_trim(0);
    is((size_t)join_thread(first) + (size_t)join_thread(second), 0, "trimming beside the owner damages no block");
}

int main(int argc, char **argv)
{
    const struct test_case cases[] = {{"trim", trim},           {"freed", freed},
                                      {"reclaimed", reclaimed}, {"thinned-and-trimmed", thinned_and_trimmed},
                                      {"thinned", thinned},     {"trimmed-meanwhile", trimmed_meanwhile}};
    return run_cases(argv, cases, COUNT(cases));
}
