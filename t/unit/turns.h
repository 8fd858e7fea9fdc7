/* Holding the precise collector at chosen points, where it waits while the test has its turn. */
#ifndef T_TURNS_H
#define T_TURNS_H

#include "runtime.h"

#include "core/os/kernel.h"
#include "precise-api/heap/race_point.h"

static bool (*is_turn)(enum race_point point);
static _Atomic bool has_turn;

static inline void give_turn(enum race_point point)
{
    if (is_turn(point))
        for (has_turn = true; has_turn;)
            os_yield();
}

/* Gives up the last turn, or asks for a cycle if there was none, and waits for a point that passes the test. */
static inline void next_turn(bool (*test)(enum race_point point))
{
    is_turn = test;
    has_turn = false;
    if (!atomic_exchange(&race_hook, give_turn))
        rtgc_collect_request();
    while (!has_turn)
        os_yield();
}

static inline void end_turns(void)
{
    atomic_store(&race_hook, NULL);
    has_turn = false;
}

#endif
