/* Ephemerons and their waiters (precise-api/collector/ephemerons.c, waiters.c and weak.c).
 *
 * Ephemeron e has key e and value e + 1, for e from 1 to LINKS, and all of them are reachable. A root may hold any key.
 * A thread reads keys and values into its one local, and stores that in the root, while the collector marks. */
#define LINKS 2
#define WHITE 0
#define GREY 1
#define BLACK 2

byte root, local_ref, held_key, colour[LINKS + 2];
bool traced[LINKS + 1], set_aside[LINKS + 1], waiting[LINKS + 2], woken[LINKS + 2];
bool dirty, ended, touched;

inline shade(object)
{
    if
    :: object != 0 && !ended && colour[object] == WHITE -> colour[object] = GREY; dirty = true
    :: else
    fi
}

proctype mutator()
{
    byte step;
    for (step : 1 .. 2) {
        if
        :: local_ref = root
        :: atomic { shade(root) }; atomic { shade(local_ref) }; root = local_ref
        :: if
            :: atomic { held_key = 1; touched = true }
            :: atomic { held_key = 2; touched = true }
            fi;
            atomic {
                if
                :: ended && colour[held_key] == WHITE -> held_key = 0
#ifndef WITHOUT_REVIVAL
                :: !ended -> shade(held_key)
#endif
                :: else
                fi
            };
            atomic { local_ref = (held_key != 0 -> held_key + 1 : 0); held_key = 0 }
        fi
    }
}

#define has_work(e) (!traced[e] || colour[e] == GREY || set_aside[e] || woken[e])

proctype collector()
{
    byte e;
    atomic { shade(local_ref); shade(held_key) };
    atomic { shade(root) };
    do
    :: dirty = false;
        do
        :: has_work(1) || has_work(2) || colour[3] == GREY ->
            if
            :: has_work(1) -> e = 1
            :: has_work(2) -> e = 2
            :: colour[3] == GREY -> e = 3
            fi;
            atomic {
                if
                :: colour[e] == GREY ->
                    colour[e] = BLACK;
#ifndef WITHOUT_WAKING
                    woken[e] = waiting[e];
#endif
                    waiting[e] = false
                :: e <= LINKS && !traced[e] ->
                    traced[e] = true;
                    if
                    :: colour[e] == WHITE -> set_aside[e] = true
                    :: else -> shade(e + 1)
                    fi
                :: e <= LINKS && set_aside[e] ->
                    set_aside[e] = false;
                    if
                    :: colour[e] == WHITE -> waiting[e] = true
                    :: else -> shade(e + 1)
                    fi
                :: woken[e] -> woken[e] = false; shade(e + 1)
                fi
            }
        :: else -> break
        od;
        atomic { shade(local_ref); shade(held_key) };
        atomic {
            if
            :: !dirty -> ended = true; break
            :: else
            fi
        }
    od
}

#define safe(object) (object == 0 || colour[object] == BLACK)

/* Once marking has ended, all that a thread can reach is black, and nothing else is unless it was read. */
proctype checker(byte first_root)
{
    atomic {
        ended ->
        assert(safe(root) && safe(local_ref));
        assert((colour[1] != BLACK || safe(2)) && (colour[2] != BLACK || safe(3)));
        assert(touched || first_root == 1 || colour[1] == WHITE);
        assert(touched || first_root != 0 || colour[3] == WHITE)
    }
}

init
{
    select (root : 0 .. LINKS);
    atomic { run mutator(); run collector(); run checker(root) }
}
