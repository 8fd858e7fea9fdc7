/* A slot that holds tagged values, while its object has two addresses (precise-api/heap/forwarding.c and
 * precise-api/runtime/barriers.c). Object 1 has moved from OLD to NEW, and object 2 lies at OTHER. A thread stores
 * references, and integers that have the same bits but for the tag, while the collector updates and marks the slot. */
#define OLD 1
#define NEW 2
#define OTHER 3
#define REFERENCE 4
#define address(value) ((value) & 3)

#ifdef WITHOUT_TAG_TEST
#define refers(value) true
#else
#define refers(value) ((value) & REFERENCE)
#endif
#define renewed(value) (refers(value) && address(value) == OLD -> (value) - OLD + NEW : (value))

byte slot = REFERENCE + OLD, stored = REFERENCE + OLD;
bool marked[4], referred_to[4];
byte finished;

inline shade(value)
{
    if
    :: refers(value) -> marked[address(value)] = true; marked[address(renewed(value))] = true
    :: else
    fi
}

proctype mutator()
{
    byte step, value, old;
    for (step : 1 .. 2) {
        select (value : OLD .. OTHER);
        if
        :: atomic { referred_to[value] = true; value = value + REFERENCE }
        :: skip
        fi;
        old = slot;
        shade(old);
        shade(value);
        atomic { slot = renewed(value); stored = value }
    }
    finished++
}

proctype collector()
{
    byte held = slot;
#ifdef WITHOUT_CAS
    slot = renewed(held);
#else
    atomic { slot = (slot == held -> renewed(held) : slot) };
#endif
    shade(held);
    finished++
}

init
{
    atomic { run mutator(); run collector() };
    finished == 2;
    /* An integer is never rewritten or followed, and a reference is kept and updated. */
    assert(slot == (stored == REFERENCE + OLD -> REFERENCE + NEW : stored));
    assert(!marked[OTHER] || referred_to[OTHER]);
    assert(!(slot & REFERENCE) || marked[address(slot)])
}
