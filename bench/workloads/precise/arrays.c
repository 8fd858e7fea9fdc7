/* Summing an rtgc_array of 64-bit words, at random and span by span, against a plain C array in the same process. In
 * a fresh heap the fragments of an array are mostly neighbours. The scattered cases first riddle the heap with holes of
 * a few fragments each. */
#include "bench.h"

#include <math.h>
#include <rtgc.h>
#include <stdlib.h>

enum { TRIES = 5, HOLE_PAYLOAD = 600 };

struct subject {
    const uint64_t *plain;
    const rtgc_array *array;
    size_t length;
    uint64_t accesses;
};

static uint64_t random_plain(struct subject s)
{
    uint64_t sum = 0, random = 1;
    for (uint64_t i = 0; i < s.accesses; i++)
        sum += s.plain[bench_below(&random, s.length)];
    return sum;
}

static uint64_t random_array(struct subject s)
{
    uint64_t sum = 0, random = 1;
    for (uint64_t i = 0; i < s.accesses; i++)
        sum += *(const uint64_t *)rtgc_array_at(s.array, bench_below(&random, s.length));
    return sum;
}

/* One copy of the loop serves both, so that its placement in memory favours neither. */
__attribute__((noinline)) static uint64_t add_up(const uint64_t *words, size_t length, uint64_t sum)
{
    for (size_t i = 0; i < length; i++)
        sum += words[i];
    return sum;
}

static uint64_t walk_plain(struct subject s)
{
    uint64_t sum = 0;
    for (uint64_t done = 0; done < s.accesses; done += s.length)
        sum = add_up(s.plain, s.length, sum);
    return sum;
}

static uint64_t walk_array(struct subject s)
{
    uint64_t sum = 0;
    for (uint64_t done = 0; done < s.accesses; done += s.length) {
        for (size_t i = 0; i < s.length;) {
            const rtgc_span span = rtgc_array_span(s.array, i);
            sum = add_up(span.data, span.length, sum);
            i += span.length;
        }
    }
    return sum;
}

typedef uint64_t summation(struct subject);

/* The ratio of their best times. */
static double compare(summation *on_array, summation *on_plain, struct subject subject)
{
    double best_array = INFINITY, best_plain = INFINITY;
    for (int i = 0; i < TRIES; i++) {
        const uint64_t began = bench_now(), expected = on_plain(subject);
        const uint64_t between = bench_now(), sum = on_array(subject);
        best_array = fmin(best_array, (double)(bench_now() - between));
        best_plain = fmin(best_plain, (double)(between - began));
        if (sum != expected)
            bench_fail("the sums differ");
    }
    return best_array / best_plain;
}

/* Leaves holes for this many bytes, between the arrays of the table that it returns. */
static rtgc_array *riddle_heap(size_t bytes)
{
    const size_t count = 2 * (bytes / HOLE_PAYLOAD);
    rtgc_array *table = bench_not_null(rtgc_ref_array_new(count));
    for (size_t i = 0; i < count; i++)
        rtgc_array_store(table, i, bench_not_null(rtgc_array_new(1, HOLE_PAYLOAD)));
    for (size_t i = 0; i < count; i += 2)
        rtgc_array_store(table, i, NULL);
    rtgc_collect();
    return table;
}

static void access_cost(size_t bytes, bool scattered)
{
    rtgc_array *walls = scattered ? riddle_heap(bytes) : NULL;
    RTGC_FRAME(walls);
    const size_t length = bytes / sizeof(uint64_t);
    rtgc_array *array = bench_not_null(rtgc_array_new(sizeof(uint64_t), length));
    uint64_t *plain = bench_not_null(calloc(length, sizeof *plain));
    for (size_t i = 0; i < length; i++)
        plain[i] = i;
    rtgc_array_write(array, 0, plain, length);
    rtgc_collect();

    size_t spans = 0;
    for (size_t i = 0; i < length; i += rtgc_array_span(array, i).length)
        spans++;
    bench_report("span_bytes", (double)bytes / (double)spans);
    struct subject subject = {plain, array, length, bench_scaled(1000000)};
    bench_report("random_against_plain", compare(random_array, random_plain, subject));
    subject.accesses *= 4;
    bench_report("spans_against_plain", compare(walk_array, walk_plain, subject));
    free(plain);
}

#define FIGURES .shows = "random_against_plain spans_against_plain span_bytes"
#define LEVELS .peers = "precise-fragmented precise precise-worst", .rounds = 1, FIGURES

BENCH_CASE("arrays/fresh-256K", access_cost(256 * KIB, false), LEVELS);
BENCH_CASE("arrays/fresh-32M", access_cost(bench_scaled(32 * MIB), false), LEVELS);
BENCH_CASE("arrays/scattered-256K", access_cost(256 * KIB, true), .peers = "precise-fragmented", FIGURES);
BENCH_CASE("arrays/scattered-32M", access_cost(bench_scaled(32 * MIB), true), .peers = "precise-fragmented", FIGURES);

BENCH_TARGET("Fragmented array, fresh heap: random access against a C array",
             "worst {arrays/fresh-*/precise-fragmented random_against_plain} <= 2");
BENCH_TARGET("Fragmented array, fresh heap: span iteration against a C array",
             "worst {arrays/fresh-*/precise-fragmented spans_against_plain} <= 1.2");
BENCH_TARGET("Fragmented array, scattered: random access against a C array",
             "worst {arrays/scattered-*/precise-fragmented random_against_plain} <= 2");
BENCH_TARGET("Fragmented array, scattered: span iteration against a C array",
             "worst {arrays/scattered-*/precise-fragmented spans_against_plain} <= 1.2");
