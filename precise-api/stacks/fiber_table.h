/* A record for each stack that a thread may switch to or from. Records are never freed, and are found by address with
 * no lock.
 *
 *   VACANT --> PREPARING --> IDLE <--it ends-- RUNNING <--switches--> SUSPENDED
 *      ^                       +-------is switched to---^
 *      +--its owner dies, or its memory becomes another stack's (from IDLE or SUSPENDED)
 *
 * A thread's own stack gets a record, its home, when the thread first switches. */
#ifndef PRECISE_API_STACKS_FIBER_TABLE_H
#define PRECISE_API_STACKS_FIBER_TABLE_H

#include "core/threads/thread.h"

#include <rtgc.h>

/* A record's `state` is one of these, plus FIBER_TURN for each time that it has changed. */
enum fiber_state { FIBER_VACANT, FIBER_PREPARING, FIBER_IDLE, FIBER_SUSPENDED, FIBER_RUNNING, FIBER_TURN = 8 };

enum fiber_origin {
    FIBER_HOME,
    FIBER_OF_CONTEXT, /* given to makecontext; nobody says when its memory goes */
    FIBER_REGISTERED,
    FIBER_MAPPED, /* by us */
};

/* rbx, rbp and r12 to r15, or the arguments of a context that has not started. */
struct saved_registers {
    uintptr_t words[6];
};

/* A root range, or a vacant place for one. Only the thread that runs the fiber changes these. */
struct range_entry {
    rtgc_range *_Atomic range;
    _Atomic uintptr_t start, end; /* of its memory */
    struct range_entry *next;
};

struct fiber {
    _Atomic uint64_t state;
    struct range stack;
    uint64_t serial; /* where stacks overlap, the latest counts */
    uintptr_t owner; /* the typed object that it dies with, or 0 */
    enum fiber_origin origin;
    bool ends_unseen; /* it was made before precise mode started */
    bool has_inner;   /* one of its local arrays is a stack too */
    struct range_entry *_Atomic ranges;

    /* As it was last left. */
    uintptr_t sp; /* the start of the stack if nobody knows better */
    struct saved_registers registers;
    rtgc_frame_ *youngest, *barrier;
    const void *cloned;

    struct thread *thread; /* that ran it last, */
    pid_t tid;             /* and who had that record */

    /* Its part in a scan: see fibers.h. */
    _Atomic uint64_t begun;
    _Atomic uintptr_t owed_from;
    bool guarded;           /* the return barrier is to scan one segment after another */
    uint32_t clean_marking; /* the collector's: it was scanned in this marking, */
    uint64_t clean_state;   /* and had this state from start to finish */

    uint64_t key;
    struct fiber *next_in_bucket, *older;
};

INTERNAL struct fiber *_Atomic newest_fiber;

#define FOR_EACH_FIBER(fiber_) \
    for (struct fiber *fiber_ = atomic_load(&newest_fiber); (fiber_); (fiber_) = (fiber_)->older)

static inline enum fiber_state fiber_state_of(uint64_t word)
{
    return (enum fiber_state)(word % FIBER_TURN);
}

static inline bool fiber_is(const struct fiber *fiber, enum fiber_state state)
{
    return fiber_state_of(atomic_load(&fiber->state)) == state;
}

static inline bool fiber_advance(struct fiber *fiber, uint64_t seen, enum fiber_state state)
{
    return atomic_compare_exchange_strong(&fiber->state, &seen, align_down(seen, FIBER_TURN) + FIBER_TURN + state);
}

static inline void fiber_set_state(struct fiber *fiber, enum fiber_state state)
{
    while (!fiber_advance(fiber, load_relaxed(&fiber->state), state)) {
    }
}

/* A record in PREPARING, with nothing to scan, or NULL if there is no memory. */
struct fiber *fiber_claim(struct range stack, enum fiber_origin origin);
/* The fiber, other than a home, whose stack has this address. It may be NULL. */
struct fiber *fiber_at(uintptr_t address);

/* Is the address in a fiber's stack or in a root range, whose unused parts hold stale words? It is slow. */
bool fiber_holds(uintptr_t address);

void fiber_drop_ranges(struct fiber *fiber);

#endif
