#include "precise-api/stacks/standstill.h"

#include "core/os/task.h"
#include "core/threads/ragged_answer.h"

#include <signal.h>

/* A thread that cannot answer may be waiting for one that has. */
#define LONGEST_WAIT (200 * MILLISECOND)

enum standstill_stage { STANDSTILL_OPEN, STANDSTILL_CALLED, STANDSTILL_FIRM };

static _Atomic uint32_t stage;
static _Atomic uint64_t called_round;

static bool advance(uint32_t from, enum standstill_stage to)
{
    return atomic_compare_exchange_strong(&stage, &from, to);
}

void standstill_call(void)
{
    atomic_store(&called_round, atomic_load(&ragged.round) + 1);
    atomic_store(&stage, STANDSTILL_CALLED);
}

bool standstill_make_firm(void)
{
    return advance(STANDSTILL_CALLED, STANDSTILL_FIRM);
}

void standstill_end(void)
{
    atomic_store(&stage, STANDSTILL_OPEN);
    futex_wake_all(&stage);
}

void standstill_join(struct thread *self, uint64_t round)
{
    /* The program's handlers must stand still too. */
    const uint64_t mask = signal_mask(SIG_SETMASK, UINT64_MAX);
    ragged_advance(self, ragged_at_stage(round, RAGGED_ANSWERING), ragged_at_stage(round, RAGGED_ANSWERED));
    const nanoseconds deadline = os_now() + LONGEST_WAIT;
    for (uint32_t seen; (seen = atomic_load(&stage)) != STANDSTILL_OPEN && atomic_load(&called_round) == round;)
        if (os_now() >= deadline && advance(STANDSTILL_CALLED, STANDSTILL_OPEN))
            futex_wake_all(&stage);
        else
            futex_wait(&stage, seen, os_now() + LONGEST_WAIT / 8);
    signal_mask(SIG_SETMASK, mask);
}
