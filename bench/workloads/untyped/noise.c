/* The noise floor: the gaps that a thread sees when it does nothing but read the clock. A second thread keeps busy, as
 * a collector would, so that the machine's own chores do not have an idle core to run on. */
#include "bench.h"

#include <pthread.h>
#include <stdatomic.h>

static atomic_bool finished;

static void *keep_busy(void *unused)
{
    while (!atomic_load(&finished))
        continue;
    return unused;
}

static void spin(uint64_t duration)
{
    pthread_t other;
    if (pthread_create(&other, NULL, keep_busy, NULL) != 0)
        bench_fail("cannot start a thread");
    bench_start();
    for (const uint64_t end = bench_now() + duration; bench_now() < end;)
        bench_tick();
    bench_stop();
    atomic_store(&finished, true);
    pthread_join(other, NULL);
}

BENCH_CASE("noise/spin", spin(bench_scaled(8 * SECOND)), .peers = "glibc", .plotted = true,
           .shows = "stall_p99_ns stall_p9999_ns stall_max_ns");
