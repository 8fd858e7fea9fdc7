/* The arena's cycle, in steps of bounded work, and its pacing. */
#ifndef PRECISE_API_ARENA_CYCLE_H
#define PRECISE_API_ARENA_CYCLE_H

#include "core/base/base.h"

#include <rtgc.h>

/* Starts a cycle if none is under way and works until `budget` is spent or the cycle ends. Returns the units done. */
size_t arena_work(rtgc_arena *arena, size_t budget);

/* Does the work owed for an allocation of this many words. */
void arena_pay(rtgc_arena *arena, size_t words);

void arena_finish_move(rtgc_arena *arena);

#endif
