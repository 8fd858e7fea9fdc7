/* One scan of two fibers on one thread (precise-api/stacks/fibers.c and fiber_pass.c). A root range with a floor works in
 * the same way.
 *
 * Each frame has a slot, and frame 0 is the youngest. One object is somewhere in them. The thread switches, returns, and
 * moves the object between its register and its youngest frame, with no barrier. The register goes with it as it
 * switches. The collector reads a frame at a time, and validates nothing. */
#define FRAMES 3
#define slot(fiber, frame) holds[(fiber) * FRAMES + (frame)]

bool holds[2 * FRAMES], in_register, found;
byte current, youngest[2], owed_from[2], barrier[2];
bool begun[2], opened, answered, closed;

inline begin_scan(fiber)
{
    found = found || in_register || slot(fiber, youngest[fiber]);
    barrier[fiber] = youngest[fiber];
    owed_from[fiber] = youngest[fiber] + 1;
    begun[fiber] = true
}

proctype thread()
{
end:
    do
    :: atomic { opened && !answered -> begin_scan(current); answered = true }
    :: atomic { slot(current, youngest[current]) -> slot(current, youngest[current]) = false; in_register = true }
    :: atomic { in_register -> in_register = false; slot(current, youngest[current]) = true }
    :: !slot(current, youngest[current]) && youngest[current] < FRAMES - 1 ->
        if
#ifndef WITHOUT_BARRIER
        :: answered && !closed && begun[current] && barrier[current] == youngest[current] ->
            found = found || slot(current, youngest[current] + 1);
            barrier[current]++
#endif
        :: else
        fi;
        youngest[current]++
    :: owed_from[current] = youngest[current];
        current = 1 - current;
        if
#ifndef WITHOUT_SCAN_ON_ARRIVAL
        :: answered && !closed && !begun[current] -> begin_scan(current)
#endif
        :: else
        fi
    od
}

proctype collector()
{
    byte fiber, frame;
    opened = true;
    answered;
    for (fiber : 0 .. 1) {
        for (frame : owed_from[fiber] .. FRAMES - 1) {
            found = found || slot(fiber, frame)
        }
    }
    closed = true;
    assert(found)
}

init
{
    byte place;
    select (place : 0 .. 5);
    atomic { holds[place] = true; run thread(); run collector() }
}
