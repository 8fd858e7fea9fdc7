/* The slower a leak, the closer to the live data the pacer aims, and never beyond the bound. */
#include "support.h"

#include "core/pacing/headroom.h"

int main(void)
{
    uint64_t random = test_seed();
    size_t beyond = 0, falls = 0, empty = 0;
    for (int i = 0; i < 100000; i++) {
        const size_t live = next_random(&random) % (8 * GIB) >> next_random(&random) % 10;
        headroom = (struct headroom){.room = next_random(&random) % 2 ? SIZE_MAX : live + MIB + live / 4,
                                     .live = live,
                                     .kept = next_random(&random) % (live + 1),
                                     .turnover = next_random(&random) % GIB >> next_random(&random) % 20};
        const size_t aim = headroom_aim(), trial_aim = headroom_trial_aim();
        beyond += aim > headroom_bound() || trial_aim > headroom_trial_bound();
        empty += !aim || !trial_aim;
        headroom.turnover *= 2;
        falls += headroom_aim() < aim;
    }
    is(beyond, 0, "the aim is within the bound");
    is(empty, 0, "it is never nothing");
    is(falls, 0, "a faster leak never gets less");

    headroom = (struct headroom){.room = SIZE_MAX, .live = 16 * MIB, .turnover = 100 * KIB};
    is(headroom_aim(), 12 * MIB, "a slow leak in a small heap gets 12 MiB");
    headroom.live = GIB;
    is(headroom_aim(), GIB / 8, "and in a large one an eighth");
    headroom.turnover = GIB;
    ok(headroom_aim() == headroom_bound() && !headroom_is_ample(), "a fast one gets the whole bound");
    return done_testing();
}
