/* The summons of core/threads/summons.h and the finishing of a call in core/signals/restart.h.
 *
 * A thread makes reads and writes that no shim sees, all through one instruction with the same arguments, and any
 * may end by itself at any moment. Another thread may cancel it. The model checks that
 *   - a call is only ever finished as the call that it was;
 *   - the program sees EINTR only after its own signal, or if the collector was held up inside signal_timer_fire;
 *   - a cancelled thread does not sleep on.
 * Each -DWITHOUT_ takes one step out, and spin must object. */

mtype = { NONE, READ, WRITE, AWAITED, GIVEN };

mtype call = NONE, seen = NONE, proof = NONE;
bool has_run;   /* its processor time has moved since the collector read it */
bool signalled; /* THREAD_SIGNALLED, and with `at_once` the signal itself */
bool at_once, ticking, held_up;
bool finishing, cancel_pending, prodded;

inline finish()
{
    finishing = true;
    if
    :: cancel_pending
    :: else ->
#ifdef WITHOUT_WINDOW
       /* A signal that comes just before the call is handled, and forgotten. */
       if
       :: prodded = false
       :: skip
       fi;
#endif
       if
       :: skip
       /* Or the call never ends by itself. */
       :: skip ->
          if
          :: prodded -> prodded = false
          :: timeout -> assert(!cancel_pending); goto done
          fi
       fi
    fi;
    finishing = false
}

active proctype thread()
{
    mtype made;
    bool cut_short;
    byte calls;
    do
    :: calls < 3 && !cancel_pending ->
       calls++;
       if
       :: made = READ
       :: made = WRITE
       fi;
       call = made;
       if
       :: atomic { at_once -> cut_short = true; call = NONE; has_run = true }
       :: atomic { cut_short = false; call = NONE; has_run = true }
       fi;
       if
       :: atomic { at_once -> at_once = false };
          proof != AWAITED;
          if
          :: cut_short && proof == GIVEN -> assert(seen == made); signalled = false; finish()
          :: else -> assert(!cut_short || held_up); signalled = false
          fi
       :: else
       fi;
       /* The thread raises a tick's signal itself, here in user mode. */
       ticking = false
    :: else -> break
    od;
done:
    skip
}

active proctype collector()
{
    mtype sight;
    byte requests;
    do
    :: requests < 2 && !signalled && !finishing ->
       requests++;
       has_run = false;
       sight = call;
       if
       :: sight == NONE ->
#ifdef WITHOUT_TICKS
          atomic { proof = NONE; signalled = true; at_once = true }
#else
          ticking = true
#endif
       :: else ->
          atomic { seen = sight; proof = AWAITED; signalled = true };
          if
#ifndef WITHOUT_RECHECK
          :: has_run -> proof = NONE; signalled = false
          :: else ->
             /* Both the sending and its verdict come from one reading of the clock. */
             atomic { held_up = held_up || has_run; at_once = true; sight = (has_run -> NONE : GIVEN) };
#else
          :: atomic { at_once = true; sight = (has_run -> NONE : GIVEN) };
#endif
#ifdef WITHOUT_PROOF
             sight = GIVEN;
#endif
             proof = sight
          fi
       fi
    :: break
    od
}

active proctype canceller()
{
    if
    :: cancel_pending = true;
#ifndef WITHOUT_PROD
       prodded = finishing
#endif
    :: skip
    fi
}
