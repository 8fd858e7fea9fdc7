/* What the parts of a worker share. A worker answers on standard output, a line at a time:
 *     figure NAME VALUE  |  point SERIES X Y  |  failed: TEXT  |  skipped: TEXT */
#ifndef BENCH_WORKER_H
#define BENCH_WORKER_H

#include "bench.h"
#include "peers.h"

/* Each worker links one heap-KIND.c, which defines these. */
extern const enum worker_kind heap_kind;
void heap_start(void);
void heap_report(void);

/* The statistics of rtgc that go with every result. Those that are not `additive` combine by their maximum. */
struct statistic {
    const char *key;
    bool additive;
};
enum { STATISTIC_COUNT = 7 };
extern const struct statistic statistics[STATISTIC_COUNT];

void figures_finish(bool external);

void stalls_start(uint64_t now);
void stalls_report(uint64_t end);

#endif
