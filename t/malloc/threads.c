/* Blocks freed by other threads, or left by threads that ended, are reused without the collector's help. */
#include "support.h"

#include <stdatomic.h>

enum { THREADS = 4, SLOTS = 2048, STEPS = 150000 };

static _Atomic(size_t *) slots[SLOTS];
static atomic_int corrupt;
static uint64_t seed;

static void exchange(uint64_t *state)
{
    uint64_t random = next_random(state);
    size_t size = 16 + (random >> 32) % (random % 64 ? 1500 : 100 * KIB), *block = malloc(size);
    must(block);
    *block = size;
    memset(block + 1, (int)size, size - sizeof *block);
    block = atomic_exchange(&slots[(random >> 8) % SLOTS], block);
    if (block && !filled_with(block + 1, (int)*block, *block - sizeof *block))
        corrupt++;
    free(block);
}

static void *long_lived(void *index)
{
    uint64_t state = seed * 1000 + (uintptr_t)index;
    for (int i = 0; i < STEPS; i++)
        exchange(&state);
    return NULL;
}

static void *short_lived(void *index)
{
    uint64_t state = seed * 100000 + (uintptr_t)index;
    for (int i = 0; i < 50; i++)
        exchange(&state);
    return NULL;
}

int main(int argc, char **argv)
{
    with_settings(argv, "RTGC_LEAKS=keep", NULL);
    seed = test_seed();
    pthread_t threads[THREADS];
    for (uintptr_t i = 0; i < THREADS; i++)
        threads[i] = start_thread(long_lived, (void *)i);
    for (int i = 0; i < THREADS; i++)
        join_thread(threads[i]);
    is(corrupt, 0, "threads that free each other's blocks never share one");
    ok(peak_resident_bytes() < 96 * MIB, "1.3 GiB of such blocks need little memory (%zu MiB)",
       peak_resident_bytes() / MIB);

    for (uintptr_t i = 0; i < 2000; i++)
        join_thread(start_thread(short_lived, (void *)i));
    is(corrupt, 0, "blocks outlive the threads that made them");
    ok(peak_resident_bytes() < 96 * MIB, "2,000 short threads need little memory (%zu MiB)",
       peak_resident_bytes() / MIB);
    return done_testing();
}
