/* A seeded property test: threads mutate object graphs against a model. Define GRAPH_TYPE as RTGC_TYPE or
 * RTGC_MOVABLE_TYPE first. Each thread has a graph of its own, which its model predicts exactly, and all of them pass
 * nodes around in a shared one. */
#ifndef T_TYPED_GRAPH_H
#define T_TYPED_GRAPH_H

#include "typed.h"

enum { THREADS = 3, EDGES = 3, ROOTS = 256, MAX_NODES = 1 << 15, SHARED_ID = -1, CYCLES = 25 };

typedef struct node {
    struct node *edge[EDGES];
    long id, check;
} node;
GRAPH_TYPE(node_type, node, edge);

typedef struct {
    long unused;
    rtgc_weak *weak[];
} watches;
RTGC_VECTOR_TYPE(watches_type, watches, weak);

/* Node 0 is nothing. */
static struct worker {
    uint64_t random;
    node *root[ROOTS];
    watches *watches;
    int model_root[ROOTS], model_edge[MAX_NODES][EDGES], nodes;
    bool reached[MAX_NODES];
    long faults, steps;
} workers[THREADS];
static bool keep_mutating;
static node *shared[ROOTS];

static unsigned pick(struct worker *self, unsigned below)
{
    return next_random(&self->random) % below;
}

static node *new_node(long id)
{
    node *made = rtgc_new(&node_type);
    must(made && !rtgc_load(made, id) && !rtgc_load(made, edge[EDGES - 1]));
    rtgc_store(made, id, id);
    rtgc_store(made, check, id * 7919 + 1);
    return made;
}

static bool node_is(const node *n, long id)
{
    return id ? n && rtgc_load(n, id) == id && rtgc_load(n, check) == id * 7919 + 1 : !n;
}

struct place {
    node **slot;
    int *model;
};

static struct place wander(struct worker *self)
{
    unsigned first = pick(self, ROOTS);
    struct place at = {&self->root[first], &self->model_root[first]};
    for (unsigned depth = pick(self, 40); *at.model && depth > 0; depth--) {
        node *n = rtgc_get(at.slot);
        must(node_is(n, *at.model));
        unsigned edge = pick(self, EDGES);
        at = (struct place){&n->edge[edge], &self->model_edge[*at.model][edge]};
    }
    return at;
}

static void mutate_own(struct worker *self)
{
    struct place from = wander(self), to = wander(self);
    node *taken = rtgc_get(from.slot);
    int id = *from.model;
    RTGC_FRAME(taken);
    self->faults += !node_is(taken, id);
    /* Once the nodes have run out, what is taken is put back, or the graph would waste away. */
    const unsigned choice = self->nodes < MAX_NODES - 1 ? pick(self, 8) : 7;
    to = self->nodes < MAX_NODES - 1 ? to : from;
    if (choice < 4) {
        id = ++self->nodes;
        taken = new_node(id);
        rtgc_store(self->watches, weak[id], rtgc_weak_new(taken));
    } else if (choice > 4) {
        /* For a moment only a local has it: the case that barriers exist for. */
        rtgc_set(from.slot, NULL);
        node *other = rtgc_get(to.slot);
        if (from.model != to.model) {
            rtgc_set(from.slot, other);
            *from.model = *to.model;
        }
    }
    if (pick(self, 2))
        rtgc_set(to.slot, taken);
    else
        self->faults += !rtgc_cas_at(to.slot, rtgc_get(to.slot), taken);
    *to.model = id;
}

static node **wander_shared(struct worker *self)
{
    node **slot = &shared[pick(self, ROOTS)];
    for (node *n; (n = rtgc_get(slot)) && pick(self, 8); slot = &n->edge[pick(self, EDGES)])
        must(node_is(n, SHARED_ID));
    return slot;
}

static void mutate_shared(struct worker *self)
{
    node **from = wander_shared(self);
    node *taken = rtgc_get(from);
    if (!taken || !rtgc_cas_at(from, taken, NULL))
        taken = new_node(SHARED_ID);
    rtgc_set(wander_shared(self), taken);
}

static void *mutate(void *argument)
{
    struct worker *self = argument;
    rtgc_root_add(&self->watches);
    rtgc_set(&self->watches, rtgc_new_flex(&watches_type, MAX_NODES * sizeof(void *)));
    for (int step = 0;
         step < 20000 || rtgc_stat("precise_cycles") < CYCLES || __atomic_load_n(&keep_mutating, __ATOMIC_ACQUIRE);
         step++) {
        __atomic_store_n(&self->steps, step, __ATOMIC_RELAXED);
        mutate_own(self);
        mutate_shared(self);
        if (step % 64 == 0)
            sleep_us(1);
    }
    return NULL;
}

static void compare(struct worker *self, node *n, int id)
{
    self->faults += !node_is(n, id);
    if (!id || self->reached[id])
        return;
    self->reached[id] = true;
    for (int edge = 0; edge < EDGES; edge++)
        compare(self, rtgc_load(n, edge[edge]), self->model_edge[id][edge]);
}

static void random_graphs(void)
{
    uint64_t seed = test_seed();
    pthread_t threads[THREADS];
    for (int i = 0; i < ROOTS; i++) {
        rtgc_root_add(&shared[i]);
        for (int t = 0; t < THREADS; t++)
            rtgc_root_add(&workers[t].root[i]);
    }
    for (int t = 0; t < THREADS; t++) {
        workers[t].random = seed * THREADS + t;
        threads[t] = start_thread(mutate, &workers[t]);
    }
    for (int t = 0; t < THREADS; t++)
        join_thread(threads[t]);
    rtgc_collect();

    long faults = 0, live = 0, lost = 0, dead = 0, lingering = 0;
    for (struct worker *self = workers; self < workers + THREADS; self++) {
        for (int i = 0; i < ROOTS; i++)
            compare(self, rtgc_get(&self->root[i]), self->model_root[i]);
        for (int id = 1; id <= self->nodes; id++) {
            node *n = rtgc_weak_get(self->watches->weak[id]);
            live += self->reached[id];
            lost += self->reached[id] && !node_is(n, id);
            dead += !self->reached[id];
            lingering += !self->reached[id] && n;
        }
        faults += self->faults;
    }
    is(faults, 0, "the graphs match their models");
    ok(live > 100 && lost == 0, "%ld reachable nodes are intact (%ld lost)", live, lost);
    ok(dead > 1000 && lingering == 0, "%ld unreachable nodes are gone (%ld linger)", dead, lingering);
}

#endif
