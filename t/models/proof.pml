/* The proof of core/trace/sift.h on the uffd back end: candidates that were chosen wrongly cost no live block.
 *
 * Each cell is a page with one pointer. The collector takes any set of cells for candidates, with the program running,
 * and then arms and reads each page in turn, makes a round or none, and closes. The program moves pointers, drops them,
 * and frees a cell and allocates it again, perhaps in a span that has been made anew at addresses that the sieve lacks.
 * The pause is one step here; closing.pml is about how it comes to be.
 * Each -DWITHOUT_ takes one step out, and spin must object. */

#define CELLS 2
#define NONE CELLS

byte root = NONE, hand = NONE, field[CELLS] = NONE;
bool allocated[CELLS], dirty[CELLS];
bool candidate[CELLS], sieved[CELLS], in_sieve[CELLS], marked[CELLS], queued[CELLS];
bool closed;

#define IS_BLACK(c) (allocated[c] && (marked[c] || !(sieved[c] && candidate[c])))
#define IS_UNKNOWN(c) (root != c && hand != c && field[0] != c && field[1] != c)

inline allocate(c)
{
    allocated[c] = true;
    field[c] = hand;
    dirty[c] = true;
    hand = c
}

/* A cell that has been freed and not cleared holds nothing that the program will read. */
inline release(c)
{
    allocated[c] = false;
    field[c] = NONE
}

inline make_span_anew(c)
{
    in_sieve[c] = false;
#ifndef WITHOUT_NEW_LIFE
    sieved[c] = false
#endif
}

#define CELL_STEPS(c) \
    :: d_step { !closed && !allocated[c] -> allocate(c) } \
    :: d_step { !closed && !allocated[c] -> make_span_anew(c) } \
    :: d_step { !closed && allocated[c] && IS_UNKNOWN(c) -> release(c) }

proctype program()
{
end:
    do
    CELL_STEPS(0)
    CELL_STEPS(1)
    :: d_step { !closed -> hand = root }
    :: d_step { !closed -> root = hand }
    :: d_step { !closed -> hand = NONE }
    :: d_step { !closed && hand != NONE -> hand = field[hand] }
    :: d_step { !closed && root != NONE -> field[root] = hand; dirty[root] = true }
    od
}

inline shade(pointer)
{
    if
    :: pointer != NONE && in_sieve[pointer] && !marked[pointer] ->
#ifndef WITHOUT_TRACING
       queued[pointer] = true;
#endif
       marked[pointer] = true
    :: else
    fi
}

inline drain()
{
    do
    :: d_step { queued[0] -> queued[0] = false; shade(field[0]) }
    :: d_step { queued[1] -> queued[1] = false; shade(field[1]) }
    :: else -> break
    od
}

inline read(c)
{
    d_step {
        if
        :: IS_BLACK(c) -> shade(field[c])
        :: else
        fi
    }
}

inline arm_and_read(c)
{
#ifdef WITHOUT_ARMING_FIRST
    read(c);
    dirty[c] = false;
#else
    dirty[c] = false;
    read(c);
#endif
    drain()
}

inline rescan()
{
    for (i : 0 .. CELLS - 1) {
        if
        :: dirty[i] -> arm_and_read(i)
        :: else
        fi
    }
}

inline check(pointer)
{
    i = pointer;
    for (steps : 1 .. CELLS) {
        if
        :: i != NONE -> assert(IS_BLACK(i)); i = field[i]
        :: else
        fi
    }
}

proctype collector()
{
    byte i, steps;
    for (i : 0 .. CELLS - 1) {
#ifndef WITHOUT_FLAG_FIRST
        sieved[i] = true;
#endif
        if
        :: d_step { allocated[i] -> candidate[i] = true; in_sieve[i] = true }
        :: skip
        fi;
#ifdef WITHOUT_FLAG_FIRST
        sieved[i] = true
#endif
    }
    for (i : 0 .. CELLS - 1) {
#ifdef WITHOUT_FIRST_PASS
        dirty[i] = false
#else
        arm_and_read(i)
#endif
    }
    if
    :: rescan()
    :: skip
    fi;
    atomic {
        closed = true;
        shade(root);
        shade(hand);
        drain();
#ifndef WITHOUT_LAST_ROUND
        rescan();
#endif
        check(root);
        check(hand);
#ifdef CLAIM_NOTHING_IS_FREED
        assert(!allocated[0] || IS_BLACK(0))
#endif
    }
}

init
{
    atomic {
        run program();
        run collector()
    }
}
