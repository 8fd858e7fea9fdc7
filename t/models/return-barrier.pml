/* Scanning one stack from both ends (precise-api/collector/stacks.c). Frame 0 is the youngest and was scanned at the handshake.
 * A frame holds its own number plus one until the thread returns into it and overwrites it. */
#define FRAMES 4

byte stack[FRAMES];
byte scanned; /* frames up to this one have a summary */
byte barrier;
bool summary[FRAMES + 1];
byte finished;

proctype owner()
{
    byte youngest, seen;
    bool won;
    do
    :: youngest < FRAMES - 1 ->
        if
#ifndef WITHOUT_BARRIER
        :: youngest == barrier ->
            atomic { won = scanned == youngest; scanned = (won -> youngest + 1 : scanned); seen = scanned };
            if
            :: won -> summary[stack[youngest + 1]] = true
            :: else
            fi;
            barrier = seen /* past every frame that the collector has scanned */
#endif
        :: else
        fi;
        youngest++;
        stack[youngest] = 0
    :: break
    od;
    finished++
}

proctype collector()
{
    byte seen, read;
    bool won;
    do
    :: seen = scanned;
        if
        :: seen == FRAMES - 1 -> break
        :: else
        fi;
        read = stack[seen + 1];
#ifdef WITHOUT_CAS
        atomic { won = true; scanned = seen + 1 };
#else
        atomic { won = scanned == seen; scanned = (won -> seen + 1 : scanned) };
#endif
        if
        :: won -> assert(read == seen + 2); summary[read] = true
        :: else
        fi
    od;
    finished++
}

init
{
    byte frame;
    atomic {
        for (frame : 0 .. FRAMES - 1) {
            stack[frame] = frame + 1
        }
        summary[1] = true;
        run owner(); run collector()
    };
    finished == 2;
    for (frame : 1 .. FRAMES) {
        assert(summary[frame])
    }
}
