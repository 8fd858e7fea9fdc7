/* Several threads change a random graph while cycles run: no reachable block is lost, and the unreachable ones go. */
#include "graph.h"
#include "hazard.h"

enum { THREADS = 3, STEPS = 150000, CYCLES = 12, STACK_BYTES = 256 << 10 };

static uint64_t seed;

static void *mutate(void *index)
{
    struct mutator self = {.random = seed * THREADS + (uintptr_t)index};
    for (int i = 0; i < STEPS || rtgc_stat("cycles") < CYCLES; i++) {
        graph_step(&self);
        if (i % 5000 == 0)
            sleep_us(200);
    }
    return NULL;
}

static void property(void)
{
    seed = test_seed();
    graph_init();
    /* The stacks are the test's own, so that their dead frames can be dropped. */
    char *stacks = map_private(THREADS * STACK_BYTES);
    pthread_t threads[THREADS];
    for (uintptr_t i = 0; i < THREADS; i++) {
        pthread_attr_t attributes;
        pthread_attr_init(&attributes);
        pthread_attr_setstack(&attributes, stacks + i * STACK_BYTES, STACK_BYTES);
        must(pthread_create(&threads[i], &attributes, mutate, (void *)i) == 0);
    }
    for (int i = 0; i < THREADS; i++)
        join_thread(threads[i]);
    munmap(stacks, THREADS * STACK_BYTES);
    ok(rtgc_stat("cycles") >= CYCLES, "%lu cycles ran while %lu nodes were made", rtgc_stat("cycles"), graph.nodes);

    size_t reachable = graph_check(), garbage = graph.allocated_bytes - reachable;
    scrub();
    rtgc_collect();
    ok(reachable > 100 * KIB && graph_check() == reachable, "all %zu reachable bytes match the model", reachable);
    ok(rtgc_stat("reclaimed_bytes") >= garbage / 100 * 99, "the %zu unreachable bytes are reclaimed", garbage);
    ok(rtgc_stat("live_bytes") < reachable / 2 * 3 + MIB, "little else is thought live (%lu bytes)",
       rtgc_stat("live_bytes"));
    ok(!*rtgc_stat_text("stopped_reason"), "reclaiming goes on");
    if (getenv("RTGC_VERIFY"))
        ok(rtgc_stat("verified_cycles") >= CYCLES, "the cycles were verified");
}

static void stress(void)
{
    putenv("RTGC_STRESS=1");
}

static void verify(void)
{
    stress();
    putenv("RTGC_VERIFY=1");
}

static void short_pauses(void)
{
    stress();
    putenv("RTGC_PAUSE=20us");
}

int main(int argc, char **argv)
{
    const struct test_case cases[] = {
        {"stress", property, stress}, {"verify", property, verify}, {"short-pauses", property, short_pauses}};
    return run_cases(argv, cases, COUNT(cases));
}
