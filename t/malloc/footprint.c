/* A block costs about the pages that the program touches, also once the collector has read it. */
#include "support.h"

#include <malloc.h>
#include <sys/prctl.h>

static void *blocks[16384];

static size_t gain_since(size_t before)
{
    const size_t now = resident_bytes();
    return now > before ? now - before : 0;
}

static void barely_used(void)
{
    const size_t sizes[] = {16 * KIB, 64 * KIB, MIB};
    size_t count = 0;
    for (size_t kind = 0; kind < 2 * COUNT(sizes); kind++) {
        const size_t size = sizes[kind / 2], before = resident_bytes(), many = size < MIB ? 2000 : 200;
        for (size_t i = 0; i < many; i++)
            blocks[count++] = memset(kind % 2 ? calloc(1, size) : malloc(size), 1, 500);
        rtgc_collect();
        ok(gain_since(before) < many * PAGE * 5 / 4 + 4 * MIB, "%zu buffers of %zu KiB from %s take %zu KiB", many,
           size / KIB, kind % 2 ? "calloc" : "malloc", gain_since(before) / KIB);
    }
}

static void reused_by_calloc(void)
{
    const size_t before = resident_bytes();
    for (size_t i = 0; i < 8; i++)
        blocks[i] = memset(malloc(3 * MIB), 1, 3 * MIB);
    for (int round = 0; round < 3; round++) {
        for (size_t i = 0; i < 8; i++)
            free(blocks[i]);
        for (size_t i = 0; i < 8; i++)
            blocks[i] = calloc(3, MIB);
        if (round == 0)
            ok(gain_since(before) < 4 * MIB, "freed blocks lose their pages when calloc takes them");
        bool clear = true;
        for (size_t i = 0; i < 8; i++) {
            clear &= filled_with(blocks[i], 0, 3 * MIB);
            for (size_t at = 77 * (size_t)round; at < 3 * MIB; at += 2 * PAGE + 1)
                ((char *)blocks[i])[at] = 1;
        }
        ok(clear, "and are clear, in round %d", round);
    }
}

/* calloc leaves the cells of a new span alone, which it must stop doing once one has been used. */
static void cells_are_clear(void)
{
    uint64_t random = test_seed();
    bool clear = true;
    for (size_t step = 0; step < 3000; step++) {
        void **slot = &blocks[next_random(&random) % 40];
        const size_t size = 8 * KIB << next_random(&random) % 3;
        free(*slot);
        *slot = step % 3 ? calloc(1, size) : malloc(size);
        clear &= step % 3 == 0 || filled_with(*slot, 0, malloc_usable_size(*slot));
        ((char *)*slot)[next_random(&random) % size] = 1;
    }
    ok(clear, "calloc clears cells of several pages, new or used");
}

static void powers_of_two(void)
{
    const size_t sizes[] = {32, 64, 4096};
    for (size_t kind = 0; kind < COUNT(sizes); kind++) {
        const size_t size = sizes[kind], total = 24 * MIB, before = mallinfo2().uordblks;
        bool aligned = true;
        for (size_t i = 0; i < total / size; i++) {
            void **block = kind ? aligned_alloc(size, size) : malloc(size);
            aligned &= !kind || (uintptr_t)block % size == 0;
            *block = blocks[kind];
            blocks[kind] = block;
        }
        const size_t taken = mallinfo2().uordblks - before;
        ok(aligned && taken < total + 3 * MIB, "24 MiB in blocks of %zu bytes take %zu KiB", size, taken / KIB);
    }
}

static void minor_size(void)
{
    for (size_t i = 0; i < 150000; i++) {
        void **block = malloc(32), **value = malloc(250);
        *value = blocks[0];
        *block = value;
        blocks[0] = block;
    }
    ok(malloc_usable_size(blocks[0]) > 32, "a size keeps its spare bytes while they are little of the heap");
}

enum { THREADS = 200, SIZES = 24 };
static pthread_barrier_t meeting;

static void *hold_little(void *number)
{
    char *held[SIZES];
    for (size_t i = 0; i < SIZES; i++)
        held[i] = memset(malloc(16 + i * i * 3), (int)(intptr_t)number, 16 + i * i * 3);
    pthread_barrier_wait(&meeting);
    pthread_barrier_wait(&meeting);
    bool intact = true;
    for (size_t i = 0; i < SIZES; i++) {
        intact &= filled_with(held[i], (int)(intptr_t)number, 16 + i * i * 3);
        free(held[i]);
    }
    return (void *)intact;
}

static void idle_threads(void)
{
    pthread_t threads[THREADS];
    pthread_barrier_init(&meeting, NULL, THREADS + 1);
    const size_t before = resident_bytes();
    for (intptr_t i = 0; i < THREADS; i++)
        threads[i] = start_thread(hold_little, (void *)i);
    pthread_barrier_wait(&meeting);
    const size_t each = gain_since(before) / THREADS;
    rtgc_collect();
    pthread_barrier_wait(&meeting);
    size_t intact = 0;
    for (size_t i = 0; i < THREADS; i++)
        intact += join_thread(threads[i]) != NULL;
    ok(each < 100 * KIB, "an idle thread with 12 KiB of blocks takes %zu KiB", each / KIB);
    is(intact, THREADS, "and its blocks are intact");
}

static void *use_and_rest(void *unused)
{
    for (size_t size = 10 * KIB; size < 200 * KIB; size += size / 7)
        free(memset(malloc(size), 1, size));
    pthread_barrier_wait(&meeting);
    pthread_barrier_wait(&meeting);
    return unused;
}

static void resting_threads(void)
{
    enum { RESTING = 24 };
    pthread_t threads[RESTING];
    pthread_barrier_init(&meeting, NULL, RESTING + 1);
    const size_t before = resident_bytes();
    for (size_t i = 0; i < RESTING; i++)
        threads[i] = start_thread(use_and_rest, NULL);
    pthread_barrier_wait(&meeting);
    for (int i = 0; i < 6000 && gain_since(before) > 8 * MIB; i++)
        sleep_us(10000);
    ok(gain_since(before) <= 8 * MIB, "sleeping threads give up the spans that they were allocating from");
    pthread_barrier_wait(&meeting);
    for (size_t i = 0; i < RESTING; i++)
        join_thread(threads[i]);
}

/* The verifier reads everything, and a survey that is always running may take live blocks for garbage. */
static void calm(void)
{
    unsetenv("RTGC_STRESS");
    unsetenv("RTGC_VERIFY");
    /* Where they are the default, the kernel fills a huge page at the first touch, under any allocator. */
    must(prctl(PR_SET_THP_DISABLE, proc_number("/sys/kernel/mm/transparent_hugepage/enabled", "[always]") >= 0, 0, 0,
               0) == 0);
}

int main(int argc, char **argv)
{
    static const struct test_case cases[] = {
        {"barely-used", barely_used, calm},         {"reused-by-calloc", reused_by_calloc, calm},
        {"cells-are-clear", cells_are_clear, calm}, {"powers-of-two", powers_of_two, calm},
        {"minor-size", minor_size, calm},           {"idle-threads", idle_threads, calm},
        {"resting-threads", resting_threads, calm}};
    return run_cases(argv, cases, COUNT(cases));
}
