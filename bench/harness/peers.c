#include "peers.h"

#include <string.h>

#define RTGC BENCH_BUILD "/librtgc.so"
#define COMPAT BENCH_BUILD "/rtgc"

const char *const worker_paths[WORKER_KINDS] = {
    [WORKER_MALLOC] = BENCH_BUILD "/bench/worker-malloc",
    [WORKER_BOEHM] = BENCH_BUILD "/bench/worker-boehm",
    [WORKER_PRECISE] = BENCH_BUILD "/bench/worker-precise",
};

static const struct peer peers[] = {
    /* Preloaded too, or a program that links another allocator (redis-server does) would go on using that. */
    {"glibc", WORKER_MALLOC, .preload = "libc.so.6"},
    {"mimalloc", WORKER_MALLOC, BENCH_MIMALLOC, .preload = BENCH_MIMALLOC, .symbol = "mi_version"},
    {"jemalloc", WORKER_MALLOC, BENCH_JEMALLOC, .preload = BENCH_JEMALLOC, .symbol = "mallctl"},
    {"tcmalloc", WORKER_MALLOC, BENCH_TCMALLOC, .preload = BENCH_TCMALLOC, .symbol = "tc_version"},
    {"boehm", WORKER_BOEHM, .symbol = "GC_malloc"},
    {"boehm-parallel", WORKER_BOEHM, .symbol = "GC_malloc"},
    {"rtgc", WORKER_MALLOC, RTGC, .preload = RTGC, .symbol = "rtgc_stat"},
    {"rtgc-reclaim", WORKER_MALLOC, RTGC, .preload = RTGC, .setting = "RTGC_LEAKS=reclaim", .symbol = "rtgc_stat"},
    {"rtgc-keep", WORKER_MALLOC, RTGC, .preload = RTGC, .setting = "RTGC_LEAKS=keep", .symbol = "rtgc_stat"},
    {"rtgc-fork", WORKER_MALLOC, RTGC, .preload = RTGC, .setting = "RTGC_BACKEND=fork", .symbol = "rtgc_stat"},
    {"rtgc-report", WORKER_MALLOC, RTGC, .preload = RTGC, .setting = "RTGC_LEAKS=report", .symbol = "rtgc_stat"},
    {"rtgc-safe", WORKER_MALLOC, RTGC, .preload = RTGC, .setting = "RTGC_FREE=safe", .symbol = "rtgc_stat"},
    {"rtgc-libgc", WORKER_BOEHM, COMPAT "/libgc.so.1", .search = COMPAT, .symbol = "rtgc_stat"},
    {"precise", WORKER_PRECISE, RTGC, .symbol = "rtgc_stat"},
    {"precise-fragmented", WORKER_PRECISE, RTGC, .setting = "RTGC_ARRAYS=fragmented", .symbol = "rtgc_stat"},
    {"precise-worst", WORKER_PRECISE, RTGC, .setting = "RTGC_ARRAYS=worst", .symbol = "rtgc_stat"},
};

const struct peer *peer_find(const char *name)
{
    for (size_t i = 0; i < sizeof peers / sizeof *peers; i++)
        if (strcmp(peers[i].name, name) == 0)
            return &peers[i];
    return NULL;
}
