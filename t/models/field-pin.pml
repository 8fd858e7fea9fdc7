/* The field pinning protocol of precise-api/moving/field_pin.c. The collector may give up, leaving the object half moved. */
#include "mover.inc"

#define CLAIMED 0
#define IN_ORIGINAL 1
#define IN_COPY 2
byte word_status[WORDS];
byte hazards[WORDS];

#define current(w) (state == FORWARDED || word_status[w] == IN_COPY -> to[w] : from[w])

inline tagged_load()
{
    value = from[w];
    done = state == TAGGED || state == SIMPLE
}

inline expanded_load()
{
    value = from[w];
    status = word_status[w];
    if
    :: !still_expanded
    :: still_expanded && status == IN_COPY -> load(to[w])
    :: else -> done = true
    fi
}

inline pinned_cas()
{
    hazards[w]++;
    seen = state;
    if
    :: seen == SIMPLE || seen == TAGGED -> swap(from[w])
    :: seen == EXPANDED ->
#ifndef WITHOUT_IMPEDING
        atomic {
            assert(!reused || word_status[w] != CLAIMED);
            word_status[w] = (word_status[w] == CLAIMED -> IN_ORIGINAL : word_status[w]);
            status = word_status[w]
        };
#else
        status = word_status[w];
#endif
        if
        :: !still_expanded
        :: still_expanded && status == IN_COPY -> swap(to[w])
        :: else -> swap(from[w])
        fi
    :: else
    fi;
    hazards[w]--
}

#define tagged_cas() pinned_cas()
#define expanded_cas() pinned_cas()

inline copy()
{
    atomic { state = (state == TAGGED -> EXPANDED : state) };
    if
    :: state == EXPANDED ->
        for (w : 0 .. WORDS - 1) {
            for (tries : 1 .. 2) {
                if
                :: word_status[w] == IN_COPY
                :: else ->
                    if
                    :: tries > 1 -> word_status[w] = CLAIMED
                    :: else
                    fi;
                    if
#ifndef WITHOUT_HAZARDS
                    :: hazards[w] > 0
#endif
                    :: else ->
                        held = from[w];
                        to[w] = held;
                        atomic { word_status[w] = (word_status[w] == CLAIMED -> IN_COPY : word_status[w]) }
                    fi
                fi
            }
        }
        state = (word_status[0] == IN_COPY && word_status[1] == IN_COPY -> FORWARDED : EXPANDED)
    :: else
    fi
}

inline reuse()
{
    for (w : 0 .. WORDS - 1) {
        word_status[w] = OTHERS + CLAIMED
    }
}

#include "mover-main.inc"
