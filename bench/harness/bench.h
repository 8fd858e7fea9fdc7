/* What a workload uses to declare itself, time itself and report. See docs/benchmarks.md. */
#ifndef BENCH_H
#define BENCH_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/types.h>
#include <time.h>

#define KIB ((size_t)1 << 10)
#define MIB ((size_t)1 << 20)
#define GIB ((size_t)1 << 30)
#define MICROSECOND UINT64_C(1000)
#define MILLISECOND UINT64_C(1000000)
#define SECOND UINT64_C(1000000000)

/* Declaring */

struct bench_case {
    const char *name;     /* "group/variant"; a group shares a table */
    const char *peers;    /* names from peers.c, between spaces; the table gives ratios to the first */
    const char *settings; /* "NAME=value ..." for the environment, or NULL */
    const char *shows;    /* the figures that go in the table; NULL for time and peak RSS */
    unsigned rounds;      /* how often each peer runs in the suite; 0 for the default */
    bool external;        /* it runs other programs, and the peer applies to them */
    bool plotted;         /* draw its latency, utilisation and RSS */
    void (*run)(void);
    struct bench_case *next;
};

struct bench_target {
    const char *title, *condition;
    struct bench_target *next;
};

void bench_add_case(struct bench_case *added);
void bench_add_target(struct bench_target *added);

#define BENCH_PASTE(a, b) a##b
#define BENCH_UNIQUE(a, b) BENCH_PASTE(a, b)

/* BENCH_CASE("trees/100M", grow_trees(100 * MIB), .peers = "boehm precise"); the call gets a process to itself. */
#define BENCH_CASE(case_name, call, ...)                                                                          \
    static void BENCH_UNIQUE(run_, __LINE__)(void)                                                                \
    {                                                                                                             \
        call;                                                                                                     \
    }                                                                                                             \
    __attribute__((constructor)) static void BENCH_UNIQUE(add_, __LINE__)(void)                                   \
    {                                                                                                             \
        static struct bench_case added = {.name = (case_name), .run = BENCH_UNIQUE(run_, __LINE__), __VA_ARGS__}; \
        bench_add_case(&added);                                                                                   \
    }                                                                                                             \
    struct bench_case

/* BENCH_TARGET("Trees: time against Boehm's", "{trees/100M/precise time_ns} / {trees/100M/boehm time_ns} <= 0.5"); */
#define BENCH_TARGET(target_title, target_condition)                                                   \
    __attribute__((constructor)) static void BENCH_UNIQUE(add_, __LINE__)(void)                        \
    {                                                                                                  \
        static struct bench_target added = {.title = (target_title), .condition = (target_condition)}; \
        bench_add_target(&added);                                                                      \
    }                                                                                                  \
    struct bench_target

/* Running */

/* A size or count as given, or a small part of it (at least 1) in a quick run. */
uint64_t bench_scaled(uint64_t full);

bool bench_peer_is(const char *name);

/* Both end the process. A failure fails the suite; a skip says what the machine lacks. */
__attribute__((noreturn, format(printf, 1, 2))) void bench_fail(const char *format, ...);
__attribute__((noreturn, format(printf, 1, 2))) void bench_skip(const char *format, ...);

/* Skips the case unless this much memory is available. */
void bench_need_memory(size_t bytes);

/* A size from /proc/self/status, such as "VmRSS:". */
size_t bench_process_size(const char *key);

static inline void *bench_not_null(void *allocated)
{
    if (!allocated)
        bench_fail("out of memory");
    return allocated;
}

static inline uint64_t bench_now(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * SECOND + (uint64_t)now.tv_nsec;
}

/* SplitMix64. */
static inline uint64_t bench_random(uint64_t *state)
{
    uint64_t z = *state += 0x9e3779b97f4a7c15U;
    z = (z ^ (z >> 30)) * 0xbf58476d1ce4e5b9U;
    z = (z ^ (z >> 27)) * 0x94d049bb133111ebU;
    return z ^ (z >> 31);
}

static inline size_t bench_below(uint64_t *state, size_t limit)
{
    return (size_t)(((unsigned __int128)bench_random(state) * limit) >> 64);
}

/* Reporting. Every case reports time_ns, cpu_ns and peak_rss_bytes, and under rtgc some of its statistics. */

/* Bracket the part to be timed. Without them it is the whole call. */
void bench_start(void);
void bench_stop(void);

/* A name that ends in _ns, _bytes or _percent is printed in that unit. The last value reported counts. */
void bench_report(const char *name, double value);

/* Folds a result into a checksum that must be the same under every peer. */
void bench_checksum(uint64_t result);

/* One of rtgc's statistics, or 0 if rtgc is not in the process. */
uint64_t bench_stat(const char *key);

/* rtgc_collect, for workloads that get rtgc by preloading. */
void bench_collect(void);

/* Sorts the values and returns the one at this fraction of the way up. */
uint64_t bench_quantile(uint64_t *values, size_t count, double fraction);

/* Stalls, from one thread. They give stall_p50_ns, stall_p99_ns, stall_p9999_ns, stall_max_ns and the plots. */

/* Records a step of the work that was ready to start at `due` and ended at `done`. */
void bench_step(uint64_t due, uint64_t done);

/* Records the time since the last tick, or since bench_start, as a step. */
void bench_tick(void);

/* Other programs, for external cases. Commands go to sh in an empty scratch folder, with Debian's PATH, and with
 * $BENCH_INPUTS naming bench/programs. */

/* Skips the case unless the program is installed. */
void bench_need_program(const char *name);

/* Runs a command outside the peer. */
__attribute__((format(printf, 1, 2))) void bench_shell(const char *format, ...);

/* Runs a command under the peer and reports its time, its peak RSS and a checksum of its output. */
__attribute__((format(printf, 1, 2))) void bench_program(const char *format, ...);

/* The two halves of bench_program, for a server. */
pid_t bench_program_start(const char *command);
void bench_program_finish(pid_t program);

/* Puts the peer into this process's environment, for whatever it starts next. */
void bench_export_peer(void);

#endif
