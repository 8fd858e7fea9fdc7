/* Threads pass blocks round, free them once or twice and keep dangling pointers, while cycles run back to back. */
#include "support.h"

#include <stdatomic.h>

enum { THREADS = 3, SLOTS = 512, KEPT = 64, LEAST_STEPS = 100000, LEAST_CYCLES = 12 };

struct block {
    size_t bytes;
    unsigned char fill[];
};

static struct block *_Atomic slots[SLOTS];
static _Atomic uint64_t damaged, aliased, repeats;

static void *work(void *seed)
{
    uint64_t state = (uintptr_t)seed;
    struct block *volatile dangling[KEPT] = {0};
    for (size_t step = 0; step < LEAST_STEPS || rtgc_stat("cycles") < LEAST_CYCLES; step++) {
        const size_t bytes = next_random(&state) % (step % 4096 ? 300 : 600000);
        struct block *block = malloc(sizeof *block + bytes);
        block->bytes = bytes;
        memset(block->fill, bytes % 251 + 1, bytes);
        struct block *old = atomic_exchange(&slots[next_random(&state) % SLOTS], block);
        if (!old)
            continue;
        damaged += !filled_with(old->fill, old->bytes % 251 + 1, old->bytes);
        free(old);
        struct block *volatile *kept = &dangling[next_random(&state) % KEPT];
        aliased += *kept && ((*kept)->bytes || (*kept)->fill[0]);
        if (*kept && step % 16 == 0) {
            free(*kept);
            repeats++;
        }
        if (!*kept || step % 512 == 0)
            *kept = old;
    }
    return NULL;
}

int main(int argc, char **argv)
{
    with_settings(argv, "RTGC_FREE=safe", "RTGC_STRESS=1", "RTGC_VERIFY=1", NULL);
    const uint64_t seed = test_seed();
    pthread_t threads[THREADS];
    for (size_t i = 0; i < THREADS; i++)
        threads[i] = start_thread(work, (void *)(seed * THREADS + i));
    for (size_t i = 0; i < THREADS; i++)
        join_thread(threads[i]);
    is(damaged, 0, "no block in use changed");
    is(aliased, 0, "every dangling pointer went on leading to zeros");
    is(rtgc_stat("double_frees"), repeats, "every double free was counted");
    ok(rtgc_stat("released_bytes") > 4 * MIB, "freed blocks were released");
    return done_testing();
}
