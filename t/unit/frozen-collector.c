/* The collector stops at each point of its cycle in turn, until every thread has done a good deal of work. If any of
 * that waited for the collector, the test would hang. */
#define GRAPH_TYPE RTGC_MOVABLE_TYPE
#include "typed-graph.h"

#include "core/os/kernel.h"
#include "precise-api/heap/race_point.h"

enum { STEPS_WHILE_FROZEN = 1000 };

static unsigned next_point;
static long helper_rounds;

static void await_progress(const long *counter, long steps)
{
    for (long began = __atomic_load_n(counter, __ATOMIC_RELAXED);
         __atomic_load_n(counter, __ATOMIC_RELAXED) < began + steps;)
        os_sleep(100 * MICROSECOND);
}

static void freeze(enum race_point point)
{
    if (point != next_point || point > RACE_FORWARDING ||
        !__atomic_load_n(&workers[THREADS - 1].steps, __ATOMIC_RELAXED))
        return;
    for (int t = 0; t < THREADS; t++)
        await_progress(&workers[t].steps, STEPS_WHILE_FROZEN);
    await_progress(&helper_rounds, 2);
    __atomic_store_n(&keep_mutating, ++next_point <= RACE_FORWARDING, __ATOMIC_RELEASE);
}

static void use_a_root(void)
{
    node *slot = new_node(SHARED_ID);
    RTGC_FRAME(slot);
    rtgc_root_add(&slot);
    churn(&node_type, 5000);
    must(node_is(rtgc_get(&slot), SHARED_ID));
    rtgc_root_remove(&slot);
}

/* Threads start and end, and roots come and go. */
static void *help(void *unused)
{
    for (; __atomic_load_n(&keep_mutating, __ATOMIC_ACQUIRE); sleep_us(200)) {
        apart(use_a_root);
        __atomic_add_fetch(&helper_rounds, 1, __ATOMIC_RELAXED);
    }
    return unused;
}

static void frozen_collector(void)
{
    keep_mutating = true;
    race_hook = freeze;
    pthread_t helper = start_thread(help, NULL);
    random_graphs();
    join_thread(helper);
    is(next_point, RACE_FORWARDING + 1, "the threads went on with the collector frozen at each point");
}

int main(int argc, char **argv)
{
    static const struct test_case cases[] = {STRESSED_WITH_EACH_MOVER("frozen", frozen_collector)};
    return run_cases(argv, cases, COUNT(cases));
}
