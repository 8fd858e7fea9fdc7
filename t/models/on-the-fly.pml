/* Marking with ragged handshakes (precise-api/runtime/cycle.c, barriers.c and weak.c).
 *
 * Objects 1 to OBJECTS have one field each; field[0] is a root. A mutator has one local and can be interrupted by a
 * handshake anywhere, inside a barrier too, where what it holds in registers is scanned with its local. */
#define OBJECTS 3
#define MUTATORS 2
#ifndef STEPS
#define STEPS 2
#endif
#define WHITE 0
#define GREY 1
#define BLACK 2

byte field[OBJECTS + 1], colour[OBJECTS + 1];
byte local_ref[MUTATORS], held_old[MUTATORS], held_place[MUTATORS];
byte weak = 3;
bool barrier_up, marking, dirty, ended;

inline shade(object)
{
    atomic {
        if
        :: object != 0 && marking && colour[object] == WHITE -> colour[object] = GREY; dirty = true
        :: else
        fi
    }
}

inline store(place)
{
    held_place[me] = place;
    if
    :: barrier_up ->
#ifndef WITHOUT_BARRIER
        held_old[me] = field[held_place[me]];
        shade(held_old[me]);
        shade(local_ref[me])
#else
        skip
#endif
    :: else
    fi;
    atomic { field[held_place[me]] = local_ref[me]; held_place[me] = 0; held_old[me] = 0 }
}

proctype mutator(byte me)
{
    byte step;
    for (step : 1 .. STEPS + 1 - me) {
        if
        :: local_ref[me] = field[0]
        :: local_ref[me] = field[local_ref[me]]
        :: store(0)
        :: field[0] != 0 -> store(field[0])
        :: held_old[me] = weak;
            atomic {
                if
                :: held_old[me] != 0 && colour[held_old[me]] != BLACK && ended -> held_old[me] = 0
#ifndef WITHOUT_VETO
                :: held_old[me] != 0 && colour[held_old[me]] != BLACK && marking -> dirty = true
#endif
                :: else
                fi
            };
            atomic { local_ref[me] = held_old[me]; held_old[me] = 0 }
        fi
    }
}

inline handshake()
{
    for (t : 0 .. MUTATORS - 1) {
        atomic { shade(local_ref[t]); shade(held_old[t]); shade(held_place[t]) }
    }
}

inline mark(place)
{
    atomic {
        if
        :: field[place] != 0 && colour[field[place]] == WHITE -> colour[field[place]] = GREY
        :: else
        fi
    }
}

#define safe(object) (object == 0 || colour[object] == BLACK)

proctype collector()
{
    byte t;
    barrier_up = true;
    marking = true;
    handshake();
    mark(0);
    do
    :: dirty = false;
        do
        :: colour[1] == GREY -> colour[1] = BLACK; mark(1)
        :: colour[1] != GREY && colour[2] == GREY -> colour[2] = BLACK; mark(2)
        :: colour[1] != GREY && colour[2] != GREY && colour[3] == GREY -> colour[3] = BLACK; mark(3)
        :: else -> break
        od;
#ifndef WITHOUT_LAST_HANDSHAKE
        handshake();
#endif
        atomic {
            if
            :: !dirty -> marking = false; ended = true; break
            :: else
            fi
        }
    od
}

/* Once marking has ended, whatever a thread can reach is black. */
proctype checker()
{
    atomic {
        ended ->
        assert(safe(field[0]) && safe(local_ref[0]) && safe(local_ref[1]));
        assert(colour[1] != BLACK || safe(field[1]));
        assert(colour[2] != BLACK || safe(field[2]));
        assert(colour[3] != BLACK || safe(field[3]))
    }
}

init
{
    atomic {
        field[0] = 1; field[1] = 2;
        run mutator(0); run mutator(1); run collector(); run checker()
    }
}
