/* A redis of 1 GiB under load, with a thread in it that leaks 20 MiB a second. It listens on no port. */
#include "bench.h"

#include <inttypes.h>

#define KEYS 3500000
#define VALUE_BYTES "200"

static void leaky_redis(uint64_t requests)
{
    bench_need_program("redis-server");
    bench_need_program("redis-cli");
    bench_need_program("redis-benchmark");
    bench_need_memory(4 * GIB);
    const pid_t server = bench_program_start(
        "LD_PRELOAD=\"$LD_PRELOAD:$BENCH_BUILD/bench/leaker.so\" T_LEAKER_REPORTS=. T_LEAKER_MIB=4096 "
        "T_LEAKER_MOST_MIB=4096 T_LEAKER_SLEEP_US=49000 exec redis-server --port 0 --unixsocket socket --save '' "
        "--logfile log");
    bench_shell("for i in $(seq 1000); do [ -S socket ] && break; sleep 0.005; done");
    bench_shell("perl -e 'printf qq(SET key:%%012d %%s\\r\\n), $_, q(x) x " VALUE_BYTES " for 0 .. %" PRIu64
                "' | redis-cli -s socket --pipe",
                bench_scaled(KEYS));
    bench_start();
    bench_shell("redis-benchmark -s socket -q -t set,get -P 16 -d " VALUE_BYTES " -r %" PRIu64 " -n %" PRIu64
                "; redis-cli -s socket shutdown nosave",
                bench_scaled(KEYS), bench_scaled(requests));
    bench_program_finish(server);
}

BENCH_CASE("leaky-redis/1G", leaky_redis(10000000), .peers = "rtgc-keep rtgc rtgc-fork", .external = true, .rounds = 1,
           .shows = "time_ns peak_rss_bytes cycles max_pause_ns throttle_ns");
