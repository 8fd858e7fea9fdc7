/* The threads of the two movers' models; see mover.inc. */

inline access(writing)
{
    atomic { in_access[me] = true; done = false; earliest = truth[w] };
    if
    :: !barrier_up ->
        if
        :: writing -> swap(from[w])
        :: else -> load(from[w])
        fi
    :: else
    fi;
    do
    :: done -> break
    :: else ->
        seen = state;
        if
        :: seen == SIMPLE && writing -> swap(from[w])
        :: seen == SIMPLE && !writing -> load(from[w])
        :: seen == TAGGED && writing -> tagged_cas()
        :: seen == TAGGED && !writing -> tagged_load()
        :: seen == EXPANDED && writing -> expanded_cas()
        :: seen == EXPANDED && !writing -> expanded_load()
        :: seen == FORWARDED && writing -> swap(to[w])
        :: seen == FORWARDED && !writing -> load(to[w])
        fi
    od;
    atomic { assert(writing || (earliest <= value && value <= truth[w])); in_access[me] = false; seen = 0; earliest = 0 }
}

proctype mutator(byte me)
{
    byte w, value, earliest, status, held, round;
    mtype seen;
    bool done;
    for (round : 1 .. 2 - me) {
        select (w : 0 .. WORDS - 1);
        access(false);
        access(true)
    }
    finished++
}

proctype collector()
{
    byte t, w, held, tries;
    state = TAGGED;
    barrier_up = true;
    for (t : 0 .. MUTATORS - 1) {
#ifdef WITHOUT_HANDSHAKE
        skip
#else
        atomic { state = (in_access[t] -> SIMPLE : state) }
#endif
    }
    copy_phase = true;
    copy();
    if
    :: state == FORWARDED -> reused = true; reuse()
    :: else
    fi;
    collector_done = true
}

init
{
    byte w;
    atomic { run mutator(0); run mutator(1); run collector() };
    finished == MUTATORS && collector_done;
    for (w : 0 .. WORDS - 1) {
        assert(truth[w] == current(w))
    }
#ifdef CLAIM_NOTHING_MOVES
    assert(state != FORWARDED)
#endif
}
