/* What the tests of arrays share. */
#ifndef T_ARRAYS_LAYOUTS_H
#define T_ARRAYS_LAYOUTS_H

#include "hazard.h"

static inline void contiguous(void)
{
    setenv("RTGC_ARRAYS", "contiguous", 1);
}

static inline void fragmented(void)
{
    setenv("RTGC_ARRAYS", "fragmented", 1);
}

static inline void worst(void)
{
    setenv("RTGC_ARRAYS", "worst", 1);
}

/* Runs a test with each value of RTGC_ARRAYS, and under RTGC_STRESS, which poisons what is reclaimed. */
static inline int run_in_each_layout(char **argv, void (*run)(void))
{
    const struct test_case cases[] = {
        {"contiguous", run, contiguous}, {"fragmented", run, fragmented}, {"worst", run, worst}};
    setenv("RTGC_STRESS", "1", 1);
    return run_cases(argv, cases, COUNT(cases));
}

#endif
