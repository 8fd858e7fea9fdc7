/* The responsiveness test of the STOPLESS paper. Events come at 108 kHz, and each copies 256 integers or references.
 * In RefStress another thread builds and drops a 400 MB structure of over a million objects again and again. */
#include "heap.h"

#include <stdatomic.h>

enum { FREQUENCY = 108000, TASK_SIZE = 256 };
enum task { INT_COPY, REF_COPY, REF_STRESS };

#define STRESS_BYTES 400000000

typedef struct sample {
    uint64_t value;
} sample;
HEAP_LEAF_TYPE(sample);

typedef struct integers {
    int values[TASK_SIZE];
} integers;
HEAP_LEAF_TYPE(integers);

typedef struct ballast {
    struct ballast *left, *right;
    uint64_t words[46];
} ballast;
HEAP_TYPE(ballast, left, right);

static atomic_bool finished;
static atomic_uint_fast64_t structures;

static ballast *build(size_t objects)
{
    if (objects == 0 || atomic_load_explicit(&finished, memory_order_relaxed))
        return NULL;
    ballast *left = build(objects / 2), *right = build((objects - 1) / 2), *node = heap_new(ballast);
    heap_store(node, left, left);
    heap_store(node, right, right);
    for (size_t i = 0; i < sizeof node->words / sizeof *node->words; i++)
        node->words[i] = i;
    return node;
}

static void release(ballast *node)
{
    if (HEAP_COLLECTED || !node)
        return;
    release(node->left);
    release(node->right);
    heap_free(node);
}

static void *stress(void *unused)
{
    while (!atomic_load(&finished)) {
        release(build(bench_scaled(STRESS_BYTES) / sizeof(ballast)));
        atomic_fetch_add(&structures, 1);
    }
    return unused;
}

struct buffers {
    integers *from_integers, *to_integers;
    heap_refs *from, *to;
};

/* The copy is rotated, so that every store changes its slot. */
__attribute__((noinline)) static void handle(enum task task, struct buffers b, uint64_t event)
{
    if (task == INT_COPY)
        for (size_t i = 0; i < TASK_SIZE; i++)
            b.to_integers->values[(i + event) % TASK_SIZE] = b.from_integers->values[i];
    else
        for (size_t i = 0; i < TASK_SIZE; i++)
            heap_refs_store(b.to, (i + event) % TASK_SIZE, heap_refs_load(b.from, i));
}

/* An event is missed if the next one falls due before it has been handled. Those that were overtaken are skipped. */
static void respond(enum task task, struct buffers buffers, uint64_t events)
{
    uint64_t on_time = 0;
    bench_start();
    const uint64_t began = bench_now();
    for (uint64_t event = 0, ready = began; event < events;) {
        const uint64_t due = began + event * SECOND / FREQUENCY;
        while (bench_now() < due)
            continue;
        handle(task, buffers, event);
        const uint64_t done = bench_now(), current = (done - began) * FREQUENCY / SECOND;
        bench_step(due > ready ? due : ready, done);
        ready = done;
        on_time += current <= event;
        event = current > event ? current : event + 1;
    }
    bench_stop();
    bench_report("missed_percent", 100.0 * (double)(events - on_time) / (double)events);
}

static void audio(enum task task, uint64_t seconds)
{
    const struct buffers buffers = {heap_new(integers), heap_new(integers), heap_refs_new(TASK_SIZE),
                                    heap_refs_new(TASK_SIZE)};
    for (size_t i = 0; i < TASK_SIZE; i++) {
        sample *made = heap_new(sample);
        made->value = i;
        heap_refs_store(buffers.from, i, made);
        buffers.from_integers->values[i] = (int)i;
    }
    pthread_t stresser;
    if (task == REF_STRESS && pthread_create(&stresser, NULL, stress, NULL) != 0)
        bench_fail("cannot start a thread");
    respond(task, buffers, bench_scaled(seconds * FREQUENCY));
    if (task == REF_STRESS) {
        bench_report("structures", (double)atomic_load(&structures));
        atomic_store(&finished, true);
        pthread_join(stresser, NULL);
    }
    handle(task, buffers, 0);
    for (size_t i = 0; i < TASK_SIZE; i++)
        bench_checksum(task == INT_COPY ? (uint64_t)buffers.to_integers->values[i]
                                        : ((sample *)heap_refs_load(buffers.to, i))->value);
}

#define FIGURES "missed_percent stall_p99_ns stall_max_ns"

BENCH_CASE("audio/IntCopy", audio(INT_COPY, 1), .peers = "glibc boehm precise", .rounds = 1, .shows = FIGURES);
BENCH_CASE("audio/RefCopy", audio(REF_COPY, 1), .peers = "glibc boehm precise", .rounds = 1, .shows = FIGURES);
BENCH_CASE("audio/RefStress", audio(REF_STRESS, 2), .peers = "glibc boehm precise", .plotted = true,
           .shows = FIGURES " structures peak_rss_bytes");

BENCH_TARGET("108 kHz RefStress: missed events against malloc and free",
             "{audio/RefStress/precise missed_percent} / {audio/RefStress/glibc missed_percent} <= 2");
