/* Binary trees: one tree stays live while many short-lived ones of several depths are built, walked and dropped. */
#include "heap.h"

typedef struct tree {
    struct tree *left, *right;
    uint64_t key;
} tree;
HEAP_TYPE(tree, left, right);

/* The clock is read once for each subtree of this size or the next, which is a few microseconds of work. */
enum { NODES_PER_TICK = 255, SMALLEST_DEPTH = 8, LARGEST_DEPTH = 20, DEPTH_STEP = 4 };

static void tick_at(size_t nodes)
{
    if (nodes >= NODES_PER_TICK && nodes <= 2 * NODES_PER_TICK)
        bench_tick();
}

/* A node's key is the size of its subtree. */
static tree *grow(size_t nodes)
{
    tree *left = nodes > 1 ? grow(nodes / 2) : NULL;
    tree *right = nodes > 2 ? grow((nodes - 1) / 2) : NULL;
    tree *node = heap_new(tree);
    heap_store(node, left, left);
    heap_store(node, right, right);
    node->key = nodes;
    tick_at(nodes);
    return node;
}

/* Counts the nodes, and frees them if this heap needs that. */
static size_t fell(tree *node)
{
    const size_t nodes = 1 + (node->left ? fell(node->left) : 0) + (node->right ? fell(node->right) : 0);
    if (node->key != nodes)
        bench_fail("a tree is damaged");
    heap_free(node);
    tick_at(nodes);
    return nodes;
}

static void binary_trees(size_t live_bytes, size_t nodes_per_depth)
{
    tree *lasting = grow(live_bytes / sizeof(tree));
    for (int depth = SMALLEST_DEPTH; depth <= LARGEST_DEPTH; depth += DEPTH_STEP) {
        const size_t nodes = ((size_t)1 << depth) - 1;
        for (size_t i = 0; i < nodes_per_depth / nodes; i++)
            bench_checksum(fell(grow(nodes)));
    }
    bench_checksum(fell(lasting));
    bench_report("live_bytes", (double)live_bytes);
}

BENCH_CASE("trees/100M", binary_trees(bench_scaled(100 * MIB), bench_scaled(10 << 20)),
           .peers = "boehm boehm-parallel glibc mimalloc jemalloc precise", .plotted = true,
           .shows = "time_ns cpu_ns peak_rss_bytes stall_p9999_ns stall_max_ns");

#define AGAINST_BOEHM(figure) "{trees/100M/precise " figure "} / {trees/100M/boehm " figure "}"

BENCH_TARGET("Binary trees: time against Boehm's (first goal)", AGAINST_BOEHM("time_ns") " <= 1");
BENCH_TARGET("Binary trees: time against Boehm's", AGAINST_BOEHM("time_ns") " <= 0.5");
BENCH_TARGET("Binary trees: peak RSS against Boehm's", AGAINST_BOEHM("peak_rss_bytes") " <= 1.25");
BENCH_TARGET("Binary trees: worst stall against Boehm's", AGAINST_BOEHM("stall_max_ns") " <= 0.1");
