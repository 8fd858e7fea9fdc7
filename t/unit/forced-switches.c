/* The lock-free structures during continuous moving, with a seeded choice at each racy point of the copy protocols to
 * give the processor to another thread. */
#define LOCK_FREE_TYPE RTGC_MOVABLE_TYPE
#define ROUNDS 4000
#include "lock-free.h"

#include "core/os/kernel.h"
#include "precise-api/heap/race_point.h"

enum { MOST_SWITCHES = 2000 };
static uint64_t choices, switches[RACE_POINTS];

static void maybe_switch(enum race_point point)
{
    uint64_t state = __atomic_add_fetch(&choices, 1, __ATOMIC_RELAXED);
    const unsigned odds = point == RACE_STATE_READ ? 256 : point == RACE_STATUS_READ ? 2 : 8;
    if (point < RACE_TAGGED || switches[point] >= MOST_SWITCHES || (switches[point] && next_random(&state) % odds))
        return;
    __atomic_add_fetch(&switches[point], 1, __ATOMIC_RELAXED);
    os_sleep(next_random(&state) % (30 * MICROSECOND));
}

static void forced_switches(void)
{
    choices = test_seed() << 32;
    race_hook = maybe_switch;
    lock_free_structures(40);
    ok(counter_moves > 0, "the counters moved");
    /* CoCo taints only in the short prep phase; frozen-thread.c goes through that path step by step. */
    int unvisited = !switches[RACE_STATE_READ] + !switches[RACE_STATUS_READ] +
                    (!switches[RACE_PROTECTED] && setting_is("RTGC_MOVER", "pin"));
    for (enum race_point point = RACE_TAGGED; point <= RACE_FORWARDING; point++)
        unvisited += !switches[point];
    printf("# %lu switches in accesses to objects that were being copied\n", switches[RACE_STATUS_READ]);
    is(unvisited, 0, "threads were switched at the racy points");
}

int main(int argc, char **argv)
{
    static const struct test_case cases[] = {STRESSED_WITH_EACH_MOVER("switches", forced_switches)};
    return run_cases(argv, cases, COUNT(cases));
}
