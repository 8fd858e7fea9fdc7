/* A random object graph that several threads change, and its model.
 *
 * Every reference, in a root or in a node, has the id of its target beside it. Ids are never reused and are no
 * pointers, so they are the model: a node whose id or contents differ from what its referrer recorded has been lost.
 * References are moved as often as they are copied, and disguised in all the ways that the collector accepts. */
#ifndef T_GRAPH_H
#define T_GRAPH_H

#include "support.h"

#include <stdatomic.h>

enum { GRAPH_EDGES = 3, GRAPH_ROOTS = 256, GRAPH_HANDS = 4, GRAPH_LOCKS = 64 };

struct __attribute__((packed)) reference {
    uint64_t id; /* 0 for none */
    uint8_t offset;
    uintptr_t disguised;
};

struct node {
    uint64_t id;
    uint32_t bytes, visited;
    struct reference edges[GRAPH_EDGES];
    unsigned char filler[];
};

/* One thread's state, kept on its stack. */
struct mutator {
    uint64_t random;
    struct reference hands[GRAPH_HANDS];
};

static struct {
    struct reference in_data[GRAPH_ROOTS], *roots[4];
    pthread_mutex_t locks[GRAPH_LOCKS];
    _Atomic uint64_t nodes, allocated_bytes;
    uint32_t visit;
} graph;

static inline void graph_init(void)
{
    size_t bytes = sizeof graph.in_data;
    graph.roots[0] = graph.in_data;
    graph.roots[1] = calloc(1, bytes);
    graph.roots[2] = map_private(bytes);
    graph.roots[3] = map_private(bytes + PAGE) + PAGE - 13;
}

static inline struct node *graph_follow(struct reference reference)
{
    if (!reference.id)
        return NULL;
    struct node *node = (struct node *)((reference.disguised << 17 >> 17) - reference.offset);
    if (node->id != reference.id || !filled_with(node->filler, (int)node->id, node->bytes - sizeof *node)) {
        printf("not ok - node %lu at %p was lost; its id is now %#lx\n", reference.id, (void *)node, node->id);
        fflush(stdout);
        abort();
    }
    return node;
}

static inline struct reference graph_new_node(struct mutator *self)
{
    uint64_t random = next_random(&self->random);
    size_t limit = random % 512 == 0 ? 200 * KIB : random % 16 == 0 ? 4 * KIB : 200;
    size_t bytes = sizeof(struct node) + (random >> 40) % limit;
    struct node *node = random & 1 << 10 ? malloc(bytes) : realloc(calloc(1, 8), bytes);
    must(node);
    *node = (struct node){.id = ++graph.nodes, .bytes = bytes};
    memset(node->filler, (int)node->id, bytes - sizeof *node);
    graph.allocated_bytes += bytes;
    uint8_t offset = random & 1 << 11 ? 0 : random & 1 << 12 && bytes < 256 ? bytes : (random >> 16) % sizeof *node;
    uintptr_t tag = random & 1 << 13 ? random << 20 >> 47 << 47 : 0;
    return (struct reference){node->id, offset, ((uintptr_t)node + offset) | tag};
}

/* Reads a shared reference, and replaces it unless `replacement` is NULL. */
static inline struct reference graph_exchange(struct reference *slot, const struct reference *replacement)
{
    pthread_mutex_t *lock = &graph.locks[(uintptr_t)slot / sizeof *slot % GRAPH_LOCKS];
    pthread_mutex_lock(lock);
    struct reference old = *slot;
    if (replacement)
        *slot = *replacement;
    pthread_mutex_unlock(lock);
    return old;
}

/* A root, or an edge a few steps from one. */
static inline struct reference *graph_pick_slot(struct mutator *self)
{
    uint64_t random = next_random(&self->random);
    struct reference *slot = &graph.roots[random % 4][(random >> 2) % GRAPH_ROOTS];
    for (random >>= 16; random % 8 != 0; random >>= 6) {
        struct node *node = graph_follow(graph_exchange(slot, NULL));
        if (!node)
            break;
        slot = &node->edges[(random >> 3) % GRAPH_EDGES];
    }
    return slot;
}

static inline void graph_step(struct mutator *self)
{
    uint64_t random = next_random(&self->random);
    struct reference *hand = &self->hands[random % GRAPH_HANDS], none = {0};
    switch ((random >> 8) % 8) {
    case 0:
    case 1:
    case 2: { /* Put a new node in front of another. */
        struct reference fresh = graph_new_node(self), *slot = graph_pick_slot(self);
        graph_follow(fresh)->edges[(random >> 16) % GRAPH_EDGES] = graph_exchange(slot, NULL);
        graph_exchange(slot, &fresh);
        break;
    }
    case 3:
    case 4:
    case 5: /* Move: what was in the slot may now be known to this thread alone. */
        *hand = graph_exchange(graph_pick_slot(self), hand);
        break;
    case 6: /* Copy, which makes sharing and cycles, and drops what was in hand. */
        *hand = graph_exchange(graph_pick_slot(self), NULL);
        break;
    default:
        graph_exchange(graph_pick_slot(self), &none);
    }
    graph_follow(*hand);
}

/* Checks every node that the roots reach and returns their bytes. No thread may be changing the graph. */
static inline size_t graph_check(void)
{
    size_t room = (graph.nodes * GRAPH_EDGES + 4 * GRAPH_ROOTS) * sizeof(struct reference), count = 0, bytes = 0;
    struct reference *pending = map_private(room);
    graph.visit++;
    for (int i = 0; i < 4 * GRAPH_ROOTS; i++)
        pending[count++] = graph.roots[i % 4][i / 4];
    while (count > 0) {
        struct node *node = graph_follow(pending[--count]);
        if (!node || node->visited == graph.visit)
            continue;
        node->visited = graph.visit;
        bytes += node->bytes;
        for (int i = 0; i < GRAPH_EDGES; i++)
            pending[count++] = node->edges[i];
    }
    munmap(pending, room);
    return bytes;
}

#endif
