/* The thread states of core/threads/thread.h and the closing pause of core/threads/pause.h.
 *
 * One block is live throughout. Its only pointer moves between a page of memory and the registers of two threads,
 * while the first makes blocking calls, runs signal handlers and starts the second. The model checks that
 *   - a cycle that closes has marked the block;
 *   - our signal never reaches a thread inside a blocking call;
 *   - no thread stays held when the collector freezes, short of a firm pause.
 * The signal here may arrive at any moment, which covers both kinds in core/threads/summons.h.
 * Any deadline may pass at any moment. INVITING counts as OPEN, since the collector relies on nothing that happens in it.
 * Each -DWITHOUT_ takes one step out, and spin must object.
 * Memory is sequentially consistent, as the code's atomics are; WITHOUT_FENCE is the reordering that x86 would allow. */

#define THREADS 2

mtype = { OPEN, HOLDING, FIRM };
mtype stage = OPEN;

/* Where the pointer is. `saved` is the copy of the registers that a thread leaves when it goes dormant. */
bool page, dirty, registers[THREADS], saved[THREADS];
bool marked;

bool alive[THREADS], known[THREADS], dormant[THREADS], signalled[THREADS];
bool pending[THREADS], masked[THREADS], in_call[THREADS];

inline sleep(t)
{
    atomic { saved[t] = registers[t]; dormant[t] = true }
}

inline sit_out()
{
    do
    :: stage == OPEN -> break
#ifndef WITHOUT_DEADLINE
    :: atomic { stage == HOLDING -> stage = OPEN }
#endif
    od
}

inline wake(t)
{
#if defined(WITHOUT_WAKE_BARRIER)
    dormant[t] = false
#elif defined(WITHOUT_FENCE)
    sit_out();
    dormant[t] = false
#else
    do
    :: dormant[t] = false;
       if
       :: stage != OPEN -> dormant[t] = true; sit_out()
       :: else -> break
       fi
    od
#endif
}

/* on_request. A thread may also put it off for ever, as a preempted one does. */
inline maybe_take_signal(t)
{
    if
    :: atomic { pending[t] && !masked[t] -> pending[t] = false; signalled[t] = false };
       if
       :: !dormant[t] -> sleep(t); sit_out(); wake(t)
       :: else
       fi
    :: skip
    fi
}

/* The program's code. A dirty bit does not record what was overwritten. */
inline move_pointer(t)
{
    if
    :: atomic { page -> registers[t] = true; page = false; dirty = true }
    :: atomic { registers[t] -> page = true; dirty = true; registers[t] = false }
    :: else
    fi
}

inline programs_handler(t)
{
    in_call[t] = false;
#ifdef WITHOUT_HANDLER_BARRIER
    move_pointer(t)
#else
    masked[t] = false;
    wake(t);
    move_pointer(t);
    sleep(t)
#endif
}

inline blocking_call(t)
{
    sleep(t);
#ifndef WITHOUT_MASK
    masked[t] = signalled[t];
#endif
    in_call[t] = true;
    if
    :: programs_handler(t)
    :: in_call[t] = false
    fi;
    masked[t] = false;
    maybe_take_signal(t);
    wake(t)
}

proctype thread(byte t)
{
    alive[t];
    do
    :: if
       :: move_pointer(t)
       :: t == 0 -> blocking_call(t)
       /* A thread that we did not start runs unknown until it first allocates. */
       :: !known[t] ->
          known[t] = true;
          if
          :: stage != OPEN -> sleep(t); wake(t)
          :: else
          fi
       :: atomic { !alive[1] -> alive[1] = true; registers[1] = registers[t]; registers[t] = false }
       fi;
       maybe_take_signal(t)
    :: break
    od;
    /* It sleeps for good, and lets a thread that was never started end too. */
    if
    :: !alive[1] -> alive[1] = true
    :: else
    fi;
    sleep(t);
    masked[t] = true
}

inline request(t)
{
    if
#ifdef WITHOUT_CAS
    :: known[t] && !dormant[t] && !signalled[t] ->
       signalled[t] = true;
#else
    :: atomic { known[t] && !dormant[t] && !signalled[t] -> signalled[t] = true };
#endif
       atomic { assert(!in_call[t] || masked[t]); pending[t] = true }
    :: else
    fi
}

/* The page is armed first and read afterwards. */
inline rescan()
{
    if
    :: atomic { dirty -> dirty = false };
       marked = marked || page
    :: else
    fi
}

inline await(t)
{
    if
    :: !known[t]
    :: known[t] && dormant[t] -> held++
    :: known[t] && !dormant[t] -> goto too_late
    fi
}

proctype collector()
{
    byte held;
    marked = page;
    do
    :: rescan();
       stage = HOLDING;
       request(0);
       request(1);
       await(0);
       await(1);
#ifndef WITHOUT_CENSUS
       if
       :: held != alive[0] + alive[1] -> goto too_late
       :: else
       fi;
#endif
       if
       :: atomic { stage == HOLDING -> stage = FIRM }
       :: goto frozen
       :: skip
       fi;
       marked = marked || (known[0] && saved[0]) || (known[1] && saved[1]);
#ifndef WITHOUT_RESCAN
       rescan();
#endif
       if
#ifdef WITHOUT_BREAK_CHECK
       :: stage = OPEN; goto closed
#else
       :: atomic { stage != OPEN -> stage = OPEN }; goto closed
       :: else -> goto again
#endif
       fi;
too_late:
       stage = OPEN;
again: held = 0
    :: goto frozen
    od;
closed:
    assert(marked);
#ifdef CLAIM_NO_CYCLE_CLOSES
    assert(false);
#endif
frozen:
    skip
}

init
{
    atomic {
        alive[0] = true;
        known[0] = true;
        if
        :: page = true
        :: registers[0] = true
        fi;
        run thread(0);
        run thread(1);
        run collector()
    }
}
