/* Threads that drop arrays as fast as they make them share a full heap, and none is refused or starved. */
#include "layouts.h"

enum { THREADS = 4, KEPT = 8, ARRAYS = 600 };

static void *churn(void *seed)
{
    uint64_t state = (uintptr_t)seed;
    uintptr_t refused = 0;
    rtgc_array *kept = rtgc_ref_array_new(KEPT);
    for (size_t i = 0; kept && i < ARRAYS; i++) {
        /* The first thread's are the hardest to find room for. */
        rtgc_array *array =
            rtgc_array_new(1, 1 + next_random(&state) % ((uintptr_t)seed % THREADS ? 20 * KIB : 90 * KIB));
        refused += !array;
        rtgc_array_store(kept, i % KEPT, array);
    }
    return (void *)(refused + !kept);
}

static void run(void)
{
    rtgc_array *ballast = rtgc_array_new(1, 11 * MIB);
    RTGC_FRAME(ballast);
    must(ballast);
    pthread_t threads[THREADS];
    uintptr_t seed = test_seed() * THREADS, refused = 0;
    for (size_t i = 0; i < THREADS; i++)
        threads[i] = start_thread(churn, (void *)(seed + i));
    for (size_t i = 0; i < THREADS; i++)
        refused += (uintptr_t)join_thread(threads[i]);
    is(refused, 0, "no allocation failed");
    ok(rtgc_stat("typed_reclaimed_bytes") > 30 * MIB, "the free part of the heap was used many times over");
}

int main(int argc, char **argv)
{
    static const struct test_case cases[] = {{"contiguous", run, NULL}, {"fragmented", run, fragmented}};
    setenv("RTGC_HEAP_MAX", "15M", 1);
    return run_cases(argv, cases, COUNT(cases));
}
