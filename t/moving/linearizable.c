#define LOCK_FREE_TYPE RTGC_MOVABLE_TYPE
#include "lock-free.h"

static void moving(void)
{
    lock_free_structures(40);
    ok(counter_moves > COUNTERS, "a thread saw the counters change address %ld times", counter_moves);
    ok(setting_is("RTGC_MOVER", rtgc_stat_text("mover")), "with the mover that was asked for");
}

int main(int argc, char **argv)
{
    static const struct test_case cases[] = {STRESSED_WITH_EACH_MOVER("moving", moving)};
    return run_cases(argv, cases, COUNT(cases));
}
