/* Threads that take, extend, give and purge runs of blocks together never get the same block, or a dirty one for a
 * clean. */
#include "tap.h"

#include "core/base/stats.h"
#include "core/threads/thread.h"

#include <pthread.h>

enum { THREADS = 4, HELD = 12, STEPS = 2500 };

static atomic_size_t shared_blocks, dirty_blocks, misaligned_runs, extended_runs;

static void stamp(struct range run, uint64_t owner, bool zeroed)
{
    for (uintptr_t at = run.start; at < run.end; at += BLOCK_BYTES) {
        dirty_blocks += zeroed && *(uint64_t *)at != 0;
        *(uint64_t *)at = owner;
    }
}

static void give(struct range run, uint64_t owner)
{
    for (uintptr_t at = run.start; at < run.end; at += BLOCK_BYTES)
        shared_blocks += *(uint64_t *)at != owner;
    if (run.start)
        heap_give(run);
}

static void *churn(void *seed)
{
    uint64_t random = (uintptr_t)seed, owners[HELD] = {0};
    struct range held[HELD] = {0};
    for (int step = 0; step < STEPS; step++) {
        const size_t slot = next_random(&random) % HELD;
        const size_t bytes = (1 + next_random(&random) % (next_random(&random) % 8 ? 4 : 150)) * BLOCK_BYTES;
        if (held[slot].start && step % 4 == 0 && heap_take_at(range_of(held[slot].end, bytes))) {
            stamp(range_of(held[slot].end, bytes), owners[slot], false);
            held[slot].end += bytes;
            extended_runs++;
            continue;
        }
        give(held[slot], owners[slot]);
        const struct block_request request = {bytes, BLOCK_BYTES << next_random(&random) % 4, false, step % 8 == 1};
        held[slot] = range_of(heap_take(request, &(size_t){0}), bytes);
        misaligned_runs += held[slot].start % request.alignment != 0;
        stamp(held[slot], owners[slot] = next_random(&random) | 1, request.zeroed);
        if (step % 64 == 0)
            heap_purge(4 * MIB);
    }
    for (size_t slot = 0; slot < HELD; slot++)
        give(held[slot], owners[slot]);
    return NULL;
}

int main(void)
{
    const uint64_t seed = test_seed();
    pthread_t threads[THREADS];
    for (size_t i = 0; i < THREADS; i++)
        pthread_create(&threads[i], NULL, churn, (void *)(seed * THREADS + i));
    for (size_t i = 0; i < THREADS; i++)
        pthread_join(threads[i], NULL);
    is(shared_blocks, 0, "no block was given to two threads or purged while in use");
    is(dirty_blocks, 0, "runs that were asked for zeroed were");
    is(misaligned_runs, 0, "runs are aligned as asked");
    ok(extended_runs > 0 && stats.purged_bytes > 0, "runs were extended in place and blocks were purged");
    ok(stats.heap_bytes < MIB, "what was given back is no longer counted (%lu bytes are)", stats.heap_bytes);
    return done_testing();
}
