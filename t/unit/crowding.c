/* While the collector claims a share of a crowded machine, the threads that allocate give way, and only then. */
#include "support.h"

#include "core/pacing/crowding.h"

#include <sched.h>

enum { THREADS = 8, ROUNDS = 2000 };

static _Atomic size_t rounds;
static _Atomic bool finished;

static void *allocate(void *unused)
{
    for (; !finished; rounds++)
        free(malloc(300 * KIB));
    return unused;
}

static uint64_t sleeps_in(size_t more)
{
    const uint64_t before = rtgc_stat("throttles");
    for (const size_t until = rounds + more; rounds < until;)
        sleep_us(1000);
    return rtgc_stat("throttles") - before;
}

int main(void)
{
    cpu_set_t one = {0};
    CPU_SET(sched_getcpu(), &one);
    must(sched_setaffinity(0, sizeof one, &one) == 0);
    pthread_t threads[THREADS];
    for (size_t i = 0; i < THREADS; i++)
        threads[i] = start_thread(allocate, NULL);
    is(sleeps_in(ROUNDS), 0, "with no claim, no thread sleeps");
    crowding_claim(SHARE_HALF);
    for (int tries = 0; tries < 1000 && rtgc_stat("throttles") < THREADS; tries++)
        sleeps_in(ROUNDS);
    ok(rtgc_stat("throttles") >= THREADS, "with one, they do");
    crowding_claim(SHARE_NONE);
    finished = true;
    for (size_t i = 0; i < THREADS; i++)
        join_thread(threads[i]);
    return done_testing();
}
