/* Start-up: the median time to start, run and reap a program that allocates one block. */
#include "bench.h"

#include <spawn.h>
#include <sys/wait.h>
#include <unistd.h>

enum { STARTS = 200 };

static void start_often(size_t count)
{
    char path[] = BENCH_BUILD "/bench/bench-trivial";
    char *const argv[] = {path, NULL};
    uint64_t times[STARTS];
    bench_export_peer();
    for (size_t i = 0; i < count; i++) {
        const uint64_t began = bench_now();
        pid_t child;
        int status;
        if (posix_spawn(&child, path, NULL, NULL, argv, environ) != 0 || waitpid(child, &status, 0) < 0 || status != 0)
            bench_fail("%s did not run", path);
        times[i] = bench_now() - began;
    }
    bench_report("start_ns", (double)bench_quantile(times, count, 0.5));
}

BENCH_CASE("startup/trivial", start_often(bench_scaled(STARTS)), .peers = "mimalloc glibc jemalloc rtgc",
           .external = true, .rounds = 5, .shows = "start_ns");

BENCH_TARGET("Start-up: time against mimalloc's",
             "{startup/trivial/rtgc start_ns} / {startup/trivial/mimalloc start_ns} <= 1");
