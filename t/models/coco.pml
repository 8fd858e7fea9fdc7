/* The CoCo copy protocol of precise-api/moving/coco.c. */
#include "mover.inc"

#define IN_ORIGINAL 0
#define IN_WIDE 1
#define IN_COPY 2
byte taint;
byte wide_status[WORDS], wide_value[WORDS];

#define current(w) (state == FORWARDED -> to[w] : from[w])

/* A tainted object is left where it is. */
inline expand()
{
    atomic {
        if
        :: state == TAGGED -> state = (taint == 0 -> EXPANDED : SIMPLE)
        :: else
        fi
    }
}

inline tagged_load()
{
    value = from[w];
    done = state == TAGGED || state == SIMPLE
}

inline tagged_cas()
{
    if
    :: copy_phase -> expand()
    :: true -> /* the prep phase, or no wide object is to be had */
#ifdef WITHOUT_TAINT
        swap(from[w])
#else
        if
        :: atomic { state == TAGGED -> taint++ }; swap(from[w]); taint--
        :: state != TAGGED
        fi
#endif
    fi
}

/* Leaves the word's value in `held`, unless it is in the copy. */
inline read_wide()
{
    held = from[w];
    status = wide_status[w];
    if
    :: status == IN_WIDE -> held = wide_value[w]
    :: else
    fi
}

inline expanded_load()
{
    read_wide();
    if
    :: wide_status[w] != status
    :: else ->
        if
        :: !still_expanded
        :: still_expanded && status == IN_COPY -> load(to[w])
        :: else -> value = held; done = true
        fi
    fi
}

inline expanded_cas()
{
    read_wide();
    if
    :: wide_status[w] != status
    :: else ->
        if
        :: !still_expanded
        :: still_expanded && status == IN_COPY -> swap(to[w])
        :: still_expanded && status != IN_COPY && held != value -> assert(truth[w] != value); done = true
        :: else ->
            atomic { /* the 16-byte compare-and-swap */
                if
                :: wide_status[w] == status && (status != IN_WIDE || wide_value[w] == held) ->
                    assert(truth[w] == value && !reused);
                    wide_status[w] = IN_WIDE; wide_value[w] = value + 1; truth[w]++; done = true
                :: else
                fi
            }
        fi
    fi
}

inline copy()
{
    expand();
    if
    :: state == EXPANDED ->
        for (w : 0 .. WORDS - 1) {
            do
            :: wide_status[w] == IN_COPY -> break
            :: else ->
                t = wide_status[w];
                held = (t == IN_ORIGINAL -> from[w] : wide_value[w]);
                to[w] = held;
#ifdef WITHOUT_WIDE_CAS
                wide_status[w] = IN_COPY
#else
                atomic {
                    if
                    :: wide_status[w] == t && (t == IN_ORIGINAL || wide_value[w] == held) -> wide_status[w] = IN_COPY
                    :: else
                    fi
                }
#endif
            od
        }
        state = FORWARDED
    :: else
    fi
}

inline reuse()
{
    for (w : 0 .. WORDS - 1) {
        wide_status[w] = OTHERS + IN_ORIGINAL
    }
}

#include "mover-main.inc"
