/* The noise floor: the gaps that a thread sees when it does nothing but read the clock. */
#include "bench.h"

static void spin(uint64_t duration)
{
    bench_start();
    for (const uint64_t end = bench_now() + duration; bench_now() < end;)
        bench_tick();
}

BENCH_CASE("noise/spin", spin(bench_scaled(2 * SECOND)), .peers = "glibc", .plotted = true,
           .shows = "stall_p99_ns stall_p9999_ns stall_max_ns");
