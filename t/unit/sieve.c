/* A sift's sieve passes exactly the addresses that lie in blocks which were freed before it began. */
#include "support.h"

#include "core/threads/collector_thread.h"
#include "core/trace/sift.h"

enum { BLOCKS = 3000, ROUNDS = 4 };

static bool passes(uintptr_t address)
{
    return sift_addresses(&address, 1);
}

static size_t count_wrong(struct range cell, bool expected, uint64_t *random)
{
    const size_t bytes = cell.end - cell.start;
    return (passes(cell.start) != expected) + (passes(cell.end - 1) != expected) +
           (passes(cell.start + next_random(random) % bytes) != expected);
}

int main(int argc, char **argv)
{
    with_settings(argv, "RTGC_FREE=safe", NULL);
    collector_suspend();
    uint64_t random = test_seed();
    static struct range cells[BLOCKS];
    static bool freed[BLOCKS];
    for (size_t i = 0; i < BLOCKS; i++)
        cells[i] = cell_range(cell_at((uintptr_t)malloc(next_random(&random) % ((size_t)32 << i % 15))));
    size_t wrong = 0, candidates = 0;
    for (int round = 0; round < ROUNDS; round++) {
        for (size_t i = 0; i < BLOCKS; i++)
            if (!freed[i] && (freed[i] = next_random(&random) % 4 == 0))
                free((void *)cells[i].start);
        must(sift_begin((struct plan){.kind = CYCLE_SIFT}));
        void *later = malloc(100);
        const uintptr_t freed_later = (uintptr_t)later;
        free(later);
        for (size_t i = 0; i < BLOCKS; i++) {
            wrong += count_wrong(cells[i], freed[i], &random);
            candidates += freed[i];
        }
        wrong += passes(freed_later) + passes(heap.base - 1) + passes(heap_range().end) + passes(heap.base + 200 * GIB);
        sift_end();
    }
    ok(wrong == 0 && candidates > BLOCKS, "%zu wrong answers, with %zu candidates", wrong, candidates);
    is(rtgc_stat("throttles"), 0, "a thread that has sent the collector away does not wait for it");
    return done_testing();
}
