#define LOCK_FREE_TYPE RTGC_TYPE
#include "lock-free.h"

static void fixed(void)
{
    lock_free_structures(25);
}

int main(int argc, char **argv)
{
    static const struct test_case cases[] = {{"fixed", fixed, stressed}};
    return run_cases(argv, cases, COUNT(cases));
}
