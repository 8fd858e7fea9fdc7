/* What the two movers share (precise-api/moving/access.c and mover.c), for one object of WORDS words.
 *
 * Each mutator loads a word and increments it by compare-and-swap, twice. `truth` changes in the same step as the
 * memory that a successful swap writes, so the assertions say that every access is linearizable. The protocol's file
 * defines tagged_load, tagged_cas, expanded_load, expanded_cas, copy and reuse. */
#define MUTATORS 2
#define WORDS 2

mtype = { SIMPLE, TAGGED, EXPANDED, FORWARDED };
mtype state = SIMPLE;
bool barrier_up, copy_phase, collector_done;
bool in_access[MUTATORS]; /* the object's address is in the thread's registers */
byte from[WORDS], to[WORDS], truth[WORDS];
byte finished;

/* Once the object is FORWARDED, the collector uses its transit for another object. That one's statuses are OTHERS
 * higher, since a status includes the old address. */
bool reused;
#ifdef WITHOUT_ADDRESS_IN_STATUS
#define OTHERS 0
#else
#define OTHERS 4
#endif

/* What was read from the transit counts only if the object is still EXPANDED afterwards. */
#ifdef WITHOUT_RECHECK
#define still_expanded true
#else
#define still_expanded (state == EXPANDED)
#endif

inline swap(place)
{
    atomic {
        if
        :: place == value -> assert(truth[w] == value); place++; truth[w]++
        :: else -> assert(truth[w] != value)
        fi;
        done = true
    }
}

inline load(place)
{
    atomic { value = place; done = true }
}
