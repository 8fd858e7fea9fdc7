#include "core/pacing/throttle.h"

#include "core/base/stats.h"
#include "core/os/limits.h"
#include "core/os/placement.h"
#include "core/threads/collector_thread.h"
#include "core/threads/dormancy.h"

/* The waits at a limit, which may go on for long, come in steps of this length. */
#define SLEPT_FROM MILLISECOND

static _Atomic bool spins;

bool throttle_review(void)
{
    const size_t processors = limits_processors();
    const bool room = max_of(threads_awake(), 1) + 1 + collector_helper_count() <= processors &&
                      placement_runnable_tasks() <= processors && !limits_have_processor_quota();
    store_relaxed(&spins, room);
    return room;
}

void throttle(nanoseconds length)
{
    const nanoseconds began = os_now();
    if (length < SLEPT_FROM && load_relaxed(&spins))
        for (; os_now() - began < length; os_spin())
            thread_poll();
    else
        thread_nap(length);
    throttle_count(began);
}

void throttle_count(nanoseconds began)
{
    stat_add(&stats.throttles, 1);
    stat_add(&stats.throttle_ns, os_now() - began);
}
