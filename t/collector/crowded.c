/* With far more busy threads than processors, cycles end and a leak stays bounded. */
#include "support.h"

#include <sched.h>

enum { THREADS = 64, SLOTS = 2048, BYTES = 240, LEAK_ONE_IN = 2 };
#define LEAKED (640 * MIB)

static void *serve(void *seed)
{
    uint64_t random = (uintptr_t)seed, wrong = 0;
    uint64_t **table = calloc(SLOTS, sizeof *table);
    for (size_t step = 0; step < LEAKED / THREADS / BYTES * LEAK_ONE_IN; step++) {
        const size_t slot = next_random(&random) % SLOTS;
        wrong += table[slot] && table[slot][BYTES / 8 - 1] != slot;
        if (step % LEAK_ONE_IN)
            free(table[slot]);
        table[slot] = malloc(BYTES);
        table[slot][BYTES / 8 - 1] = slot;
    }
    return (void *)wrong;
}

int main(void)
{
    cpu_set_t allowed, two = {0};
    must(sched_getaffinity(0, sizeof allowed, &allowed) == 0);
    for (int processor = 0; processor < CPU_SETSIZE && CPU_COUNT(&two) < 2; processor++)
        if (CPU_ISSET(processor, &allowed))
            CPU_SET(processor, &two);
    must(sched_setaffinity(0, sizeof two, &two) == 0);
    pthread_t threads[THREADS];
    for (uintptr_t i = 0; i < THREADS; i++)
        threads[i] = start_thread(serve, (void *)i);
    uintptr_t wrong = 0;
    for (size_t i = 0; i < THREADS; i++)
        wrong += (uintptr_t)join_thread(threads[i]);
    is(wrong, 0, "no live block was lost");
    ok(rtgc_stat("reclaimed_bytes") > LEAKED / 3, "%lu MiB were reclaimed, in %lu cycles",
       rtgc_stat("reclaimed_bytes") / MIB, rtgc_stat("cycles"));
    ok(rtgc_stat("peak_heap_bytes") < LEAKED / 3 * 2, "the heap peaked at %lu MiB", rtgc_stat("peak_heap_bytes") / MIB);
    return done_testing();
}
