/* What moving costs: the barriers while idle and in each phase, the worst stall, and what a thinned heap gives back. */
#include "bench.h"

#include <pthread.h>
#include <rtgc.h>
#include <stdio.h>
#include <string.h>

typedef struct tree {
    struct tree *left, *right;
    uint64_t key;
} tree;
RTGC_TYPE(fixed_tree, tree, left, right);
RTGC_MOVABLE_TYPE(movable_tree, tree, left, right);

#define PLAIN_LOAD(object, field) ((object)->field)
#define PLAIN_STORE(object, field, value) ((object)->field = (value))

/* The same work, written as each sort of type requires. */
#define DEFINE_TREES(sort, load, store)                                                               \
    static tree *grow_##sort(size_t nodes)                                                            \
    {                                                                                                 \
        tree *left = nodes > 1 ? grow_##sort(nodes / 2) : NULL;                                       \
        tree *right = nodes > 2 ? grow_##sort((nodes - 1) / 2) : NULL;                                \
        tree *node = bench_not_null(rtgc_new(&sort##_tree));                                          \
        rtgc_store(node, left, left);                                                                 \
        rtgc_store(node, right, right);                                                               \
        store(node, key, nodes);                                                                      \
        return node;                                                                                  \
    }                                                                                                 \
    static size_t count_##sort(const tree *node)                                                      \
    {                                                                                                 \
        const tree *left = load(node, left), *right = load(node, right);                              \
        const size_t nodes = 1 + (left ? count_##sort(left) : 0) + (right ? count_##sort(right) : 0); \
        if (load(node, key) != nodes)                                                                 \
            bench_fail("a tree is damaged");                                                          \
        return nodes;                                                                                 \
    }
DEFINE_TREES(fixed, PLAIN_LOAD, PLAIN_STORE)
DEFINE_TREES(movable, rtgc_load, rtgc_store)

static void trees(tree *(*grow)(size_t nodes), size_t (*count)(const tree *node))
{
    const tree *lasting = grow(bench_scaled(32 * MIB) / sizeof(tree));
    for (size_t nodes = 255; nodes < bench_scaled(2 << 20); nodes = nodes * 16 + 15)
        for (size_t i = 0; i < bench_scaled(16 << 20) / nodes; i++)
            bench_checksum(count(grow(nodes)));
    bench_checksum(count(lasting));
    bench_report("moved_objects", (double)rtgc_stat("moved_objects"));
}

/* One round's ratio strays by more than the margin that the bound leaves. */
#define IDLE .peers = "precise", .rounds = 9, .shows = "time_ns cpu_ns moved_objects"
BENCH_CASE("mover-idle/fixed", trees(grow_fixed, count_fixed), IDLE);
BENCH_CASE("mover-idle/coco", trees(grow_movable, count_movable), IDLE, .settings = "RTGC_MOVER=coco");
BENCH_CASE("mover-idle/pin", trees(grow_movable, count_movable), IDLE, .settings = "RTGC_MOVER=pin");

#define AGAINST_FIXED(mover) "{mover-idle/" mover "/precise time_ns} / {mover-idle/fixed/precise time_ns} <= 1.15"
BENCH_TARGET("Movable trees against fixed ones, CoCo idle", AGAINST_FIXED("coco"));
BENCH_TARGET("Movable trees against fixed ones, field pinning idle", AGAINST_FIXED("pin"));

typedef struct item {
    struct item *next;
    uint64_t count;
    double position[3], velocity[3];
} item;
RTGC_MOVABLE_TYPE(item_type, item, next);

typedef struct shelf {
    size_t length;
    item *items[];
} shelf;
RTGC_VECTOR_TYPE(shelf_type, shelf, items);

/* Keeps every `stride`th of its items, but not before all have been allocated. */
static shelf *stock(size_t length, size_t stride)
{
    shelf *made = bench_not_null(rtgc_new_flex(&shelf_type, length * sizeof(item *)));
    item *all = NULL;
    for (size_t i = 0; i < length * stride; i++) {
        item *added = bench_not_null(rtgc_new(&item_type));
        rtgc_store(added, next, all);
        all = added;
    }
    for (size_t i = 0; all; i++) {
        item *next = rtgc_load(all, next);
        rtgc_store(all, next, NULL);
        if (i % stride == 0)
            rtgc_store(made, items[made->length++], all);
        all = next;
    }
    return made;
}

enum operation { LOAD, STORE, STORE_REFERENCE, CAS, OPERATIONS };
enum { BATCH = 64, HOT_ITEMS = 4096 };
static const char *const operation_names[] = {"load", "store", "store_ref", "cas"};
static const char *const phase_names[] = {"idle", "marking", "prep", "copy"};
#define PHASES (sizeof phase_names / sizeof *phase_names)

static void run_batch(const shelf *from, size_t first, enum operation operation)
{
    item *const *items = from->items + first;
    for (size_t i = 0; operation == LOAD && i < BATCH; i++)
        (void)rtgc_load(items[i], count);
    for (size_t i = 0; operation == STORE && i < BATCH; i++)
        rtgc_store(items[i], count, 0);
    for (size_t i = 0; operation == STORE_REFERENCE && i < BATCH; i++)
        rtgc_store(items[i], next, items[i]);
    for (size_t i = 0; operation == CAS && i < BATCH; i++)
        (void)rtgc_cas(items[i], count, 0, 0);
}

/* Under RTGC_STRESS every object moves in every cycle, and a batch counts for the phase that it began and ended in. The
 * mover is never idle for long there, so the idle figure comes from a run without it. */
static void barrier_costs(bool idle)
{
    enum { SAMPLES = 1 << 14 };
    static uint64_t samples[PHASES][OPERATIONS][SAMPLES];
    size_t taken[PHASES][OPERATIONS] = {{0}};
    uint64_t random = 1, clock_cost = UINT64_MAX;
    const shelf *items = stock(HOT_ITEMS, 1);
    for (const uint64_t end = bench_now() + bench_scaled(idle ? SECOND / 10 : SECOND); bench_now() < end;) {
        const enum operation operation = (enum operation)bench_below(&random, OPERATIONS);
        const size_t first = bench_below(&random, HOT_ITEMS - BATCH);
        const char *phase = rtgc_stat_text("precise_phase");
        const uint64_t before = bench_now(), began = bench_now();
        run_batch(items, first, operation);
        const uint64_t length = bench_now() - began;
        clock_cost = began - before < clock_cost ? began - before : clock_cost;
        for (size_t i = 0; i < PHASES && phase == rtgc_stat_text("precise_phase"); i++)
            if ((i == 0) == idle && strcmp(phase, phase_names[i]) == 0)
                samples[i][operation][taken[i][operation]++ % SAMPLES] = length;
    }
    for (size_t i = 0; i < PHASES; i++)
        for (enum operation operation = LOAD; operation < OPERATIONS && taken[i][operation]; operation++) {
            char name[64];
            snprintf(name, sizeof name, "%s_%s_ns", phase_names[i], operation_names[operation]);
            const size_t count = taken[i][operation] < SAMPLES ? taken[i][operation] : SAMPLES;
            bench_report(name, (double)(bench_quantile(samples[i][operation], count, 0.5) - clock_cost) / BATCH);
        }
}

#define FIGURES(phase) phase "_load_ns " phase "_store_ns " phase "_store_ref_ns " phase "_cas_ns "
#define MOVING(mover)                                                                  \
    .peers = "precise", .settings = "RTGC_STRESS=1 RTGC_LEAKS=keep RTGC_MOVER=" mover, \
    .shows = FIGURES("marking") FIGURES("prep") FIGURES("copy")
BENCH_CASE("barriers-idle/either", barrier_costs(true), .peers = "precise", .shows = FIGURES("idle"));
BENCH_CASE("barriers-moving/coco", barrier_costs(false), MOVING("coco"));
BENCH_CASE("barriers-moving/pin", barrier_costs(false), MOVING("pin"));

#define ADVANCE(at)                      \
    for (int axis = 0; axis < 3; axis++) \
    rtgc_store(at, position[axis], rtgc_load(at, position[axis]) + rtgc_load(at, velocity[axis]))

static void advance_items(bool cloned)
{
    const shelf *items = stock(256, 1);
    for (uint64_t step = 0; step < bench_scaled(100000); step++)
        for (size_t i = 0; i < items->length; i++) {
            item *at = items->items[i];
            if (cloned)
                RTGC_CLONED(ADVANCE(at));
            else
                ADVANCE(at);
        }
}

BENCH_CASE("cloning/each-access", advance_items(false), .peers = "precise");
BENCH_CASE("cloning/loop-body", advance_items(true), .peers = "precise");
BENCH_TARGET("A cloned loop body against a test at each access",
             "{cloning/loop-body/precise time_ns} / {cloning/each-access/precise time_ns} <= 1");

static bool compacted;

static void *compact(void *unused)
{
    rtgc_compact();
    rtgc_compact();
    __atomic_store_n(&compacted, true, __ATOMIC_RELEASE);
    return unused;
}

static size_t resident_bytes(void)
{
    size_t pages = 0;
    FILE *file = fopen("/proc/self/statm", "r");
    if (!file || fscanf(file, "%*u %zu", &pages) != 1)
        bench_fail("cannot read the RSS");
    fclose(file);
    return pages * 4 * KIB;
}

/* One thread increments random survivors of a thinned heap while they are moved. */
static void thinned_heap(void)
{
    const shelf *items = stock(bench_scaled(800000), 10);
    uint64_t random = 1, increments = 0;
    pthread_t compactor;
    if (pthread_create(&compactor, NULL, compact, NULL) != 0)
        bench_fail("cannot start a thread");
    bench_start();
    for (; !__atomic_load_n(&compacted, __ATOMIC_ACQUIRE); bench_tick())
        for (int i = 0; i < 8; i++) {
            item *at = rtgc_load(items, items[bench_below(&random, items->length)]);
            const uint64_t count = rtgc_load(at, count);
            increments += rtgc_cas(at, count, count, count + 1);
        }
    bench_stop();
    pthread_join(compactor, NULL);
    for (size_t i = 0; i < items->length; i++)
        increments -= rtgc_load(rtgc_load(items, items[i]), count);
    if (increments)
        bench_fail("an update was lost");
    bench_report("moved_objects", (double)rtgc_stat("moved_objects"));
    bench_report("final_rss_bytes", (double)resident_bytes());
}

#define THINNED(mover)                                                   \
    .peers = "precise", .settings = "RTGC_LEAKS=keep RTGC_MOVER=" mover, \
    .shows = "time_ns moved_objects peak_rss_bytes final_rss_bytes stall_p9999_ns stall_max_ns"
BENCH_CASE("compaction/coco", thinned_heap(), THINNED("coco"));
BENCH_CASE("compaction/pin", thinned_heap(), THINNED("pin"));

#define SHRINKS(mover) \
    "{compaction/" mover "/precise final_rss_bytes} / {compaction/" mover "/precise peak_rss_bytes} <= 0.25"
BENCH_TARGET("A thinned heap against its peak, CoCo", SHRINKS("coco"));
BENCH_TARGET("A thinned heap against its peak, field pinning", SHRINKS("pin"));
