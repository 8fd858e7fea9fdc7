/* A child of fork keeps its arrays and makes more, wherever the collector and the other builders were at the time. */
#include "layouts.h"

#include <stdatomic.h>

enum { SLOTS = 32, FORKS = 8 };

static rtgc_array *table;
static atomic_bool finished;

static void replace_one(uint64_t *state)
{
    size_t length = next_random(state) % 4000;
    rtgc_array *array = rtgc_array_new(sizeof length, length);
    for (size_t i = 0; i < length; i++)
        *(size_t *)rtgc_array_at(array, i) = length - i;
    rtgc_array_store(table, next_random(state) % SLOTS, array);
}

static void *keep_replacing(void *state)
{
    while (!finished)
        replace_one(state);
    return NULL;
}

static void check_all(void)
{
    for (size_t slot = 0; slot < SLOTS; slot++) {
        rtgc_array *array = rtgc_array_load(table, slot);
        for (size_t i = 0; array && i < rtgc_array_length(array); i++)
            must(*(size_t *)rtgc_array_at(array, i) == rtgc_array_length(array) - i);
    }
}

static void child(void)
{
    uint64_t state = 1;
    for (int round = 0; round < 2; round++) {
        for (int i = 0; i < 8; i++)
            replace_one(&state);
        rtgc_collect();
        check_all();
    }
    must(rtgc_stat("typed_live_bytes") < 2 * MIB);
}

static void run(void)
{
    uint64_t state = test_seed(), failures = 0;
    rtgc_root_add(&table);
    rtgc_set(&table, rtgc_ref_array_new(SLOTS));
    pthread_t builder = start_thread(keep_replacing, &state);
    for (int i = 0; i < FORKS; i++) {
        struct outcome outcome = in_child(child);
        failures += outcome.status != 0;
        fputs(outcome.errors, stderr);
    }
    finished = true;
    join_thread(builder);
    check_all();
    is(failures, 0, "every child found its arrays intact and reclaimed the rest");
}

int main(int argc, char **argv)
{
    static const struct test_case cases[] = {{"contiguous", run, NULL}, {"fragmented", run, fragmented}};
    setenv("RTGC_STRESS", "1", 1);
    setenv("RTGC_VERIFY", "1", 1);
    return run_cases(argv, cases, COUNT(cases));
}
