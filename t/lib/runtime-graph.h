/* typed-graph.h's property test for a runtime's heap. Edges are tagged values, some of them integers that look like
 * addresses. A node may also have an ephemeron, and a fiber that holds one node in a local and one in a root range.
 * Define GRAPH_TYPE first. */
#ifndef T_RUNTIME_GRAPH_H
#define T_RUNTIME_GRAPH_H

#include "runtime.h"

enum { THREADS = 2, EDGES = 3, ROOTS = 128, MAX_NODES = 1 << 13, MAX_FIBERS = 200, CYCLES = 20 };
enum { IN_LOCAL, IN_RANGE, PLACES };

typedef struct node {
    rtgc_value edge[EDGES];
    rtgc_ephemeron *ephemeron;
    coroutine *keeper;
    long id;
} node;
GRAPH_TYPE(node_type, node, edge, ephemeron, keeper);

/* A node's number, or else an integer, inverted so that RTGC_VERIFY does not take it for a reference. */
struct model_slot {
    int id;
    uint64_t inverted;
};

struct model_node {
    struct model_slot edge[EDGES];
    int key, value, kept[PLACES];
    bool reached, seen_cleared;
};

static struct worker {
    uint64_t random;
    rtgc_value root[ROOTS];
    rtgc_weak_slot watch[MAX_NODES];
    struct model_slot model_root[ROOTS];
    struct model_node model[MAX_NODES];
    int nodes, fibers, recent_owners[8];
    long faults, values_read, trades;
} workers[THREADS];

static unsigned pick(struct worker *self, unsigned below)
{
    return next_random(&self->random) % below;
}

static bool node_is(const node *n, int id)
{
    return id ? n && rtgc_load(n, id) == id : !n;
}

struct place {
    rtgc_value *slot;
    struct model_slot *model;
};

static node *node_at(struct worker *self, struct place at)
{
    const rtgc_value value = rtgc_get(at.slot);
    if (!at.model->id) {
        self->faults += at.model->inverted && value.bits != ~at.model->inverted;
        return NULL;
    }
    must(value.bits == boxed(unboxed(value)).bits && node_is(unboxed(value), at.model->id));
    return unboxed(value);
}

static struct place wander(struct worker *self, unsigned most)
{
    const unsigned first = pick(self, ROOTS);
    struct place at = {&self->root[first], &self->model_root[first]};
    node *n;
    for (unsigned depth = pick(self, most); (n = node_at(self, at)) && depth > 0; depth--) {
        const unsigned edge = pick(self, EDGES);
        at = (struct place){&n->edge[edge], &self->model[at.model->id].edge[edge]};
    }
    return at;
}

static void put(struct worker *self, struct place at, node *n, int id)
{
    const rtgc_value value = id ? boxed(n) : integer_like(n);
    if (pick(self, 2))
        rtgc_set(at.slot, value);
    else
        self->faults += !rtgc_cas_at(at.slot, rtgc_get(at.slot), value);
    *at.model = (struct model_slot){id, id ? 0 : ~value.bits};
}

/* Trades what it is passed for what it holds, in the two places by turns. */
static void keep(coroutine *self, long unused)
{
    rtgc_value values[2], local = boxed(NULL);
    RTGC_FRAME(local);
    rtgc_range range;
    must(rtgc_range_add(&range, values, COUNT(values)));
    rtgc_range_push(&range, boxed(NULL));
    for (node *passed = NULL;;) {
        rtgc_value given = boxed(coroutine_yield(self, passed));
        passed = unboxed(local);
        local = given;
        given = boxed(coroutine_yield(self, passed));
        passed = unboxed(rtgc_range_pop(&range));
        rtgc_range_push(&range, given);
    }
}

static void trade(struct worker *self, node *owner, struct model_node *model, node *nodes[PLACES], int ids[PLACES])
{
    for (int place = 0; place < PLACES; place++) {
        const int id = model->kept[place];
        nodes[place] = coroutine_resume(rtgc_load(owner, keeper), nodes[place]);
        model->kept[place] = ids[place];
        self->faults += !node_is(nodes[place], ids[place] = id);
    }
    self->trades++;
}

static node *read_ephemeron(struct worker *self, node *owner, struct model_node *model, int *id)
{
    const rtgc_ephemeron *ephemeron = rtgc_load(owner, ephemeron);
    const node *key = rtgc_ephemeron_key(ephemeron);
    node *value = unboxed(rtgc_ephemeron_tagged_value(ephemeron));
    *id = key ? model->value : 0;
    self->model[model->key].seen_cleared |= !key;
    self->faults += (key && !node_is(key, model->key)) || !node_is(value, *id);
    self->values_read += *id != 0;
    rtgc_keep_alive(key);
    return value;
}

static void mutate_once(struct worker *self)
{
    const struct place at = wander(self, 4), from = wander(self, 30), to = wander(self, 30), other = wander(self, 8);
    node *owner = node_at(self, at), *key = node_at(self, other), *nodes[PLACES] = {node_at(self, from), key};
    int ids[PLACES] = {from.model->id, other.model->id};
    const int owner_id = at.model->id;
    struct model_node *model = &self->model[owner_id];
    const unsigned choice = pick(self, 16);
    /* An integer takes the node's place, so for a moment only a local has it. */
    if (choice >= 8)
        put(self, from, nodes[0], 0);
    if (choice < 7 && self->nodes < MAX_NODES - 1) {
        nodes[0] = RTGC_NEW(node_type);
        rtgc_store(nodes[0], id, ids[0] = ++self->nodes);
        rtgc_weak_store(&self->watch[ids[0]], nodes[0]);
    } else if (choice == 8 && owner && key) {
        /* Often the key is the value of another, and so can be marked only after that one's key. */
        const int chained = self->model[self->recent_owners[pick(self, COUNT(self->recent_owners))]].value;
        node *link = pick(self, 2) ? rtgc_weak_load(&self->watch[chained]) : NULL;
        key = link ? link : key;
        ids[1] = link ? chained : ids[1];
        rtgc_store(owner, ephemeron, rtgc_ephemeron_new_tagged(key, boxed(nodes[0])));
        model->key = ids[1];
        model->value = ids[0];
        self->recent_owners[pick(self, COUNT(self->recent_owners))] = owner_id;
        return;
    } else if (choice == 9) {
        const int recent = self->recent_owners[pick(self, COUNT(self->recent_owners))];
        if ((owner = rtgc_weak_load(&self->watch[recent])))
            nodes[0] = read_ephemeron(self, owner, &self->model[recent], &ids[0]);
    } else if (choice <= 11 && owner && (rtgc_load(owner, keeper) || self->fibers++ < MAX_FIBERS)) {
        if (!rtgc_load(owner, keeper))
            rtgc_store(owner, keeper, coroutine_start(keep, 0));
        trade(self, owner, model, nodes, ids);
    }
    put(self, to, nodes[0], ids[0]);
}

static void *mutate(void *argument)
{
    struct worker *self = argument;
    /* The nodes are spread over the cycles, so that the graph does not waste away. */
    const uint64_t first = cycles();
    for (uint64_t cycle = 0; cycle < CYCLES; cycle++) {
        while (self->nodes < (int)(cycle + 1) * ((MAX_NODES - 1) / CYCLES)) {
            mutate_once(self);
            if (pick(self, 32) == 0)
                sleep_us(1);
        }
        while (cycles() <= first + cycle)
            sleep_us(100);
    }
    return NULL;
}

static void reach(struct worker *self, int id, bool through_fibers)
{
    struct model_node *model = &self->model[id];
    if (!id || model->reached)
        return;
    model->reached = true;
    for (int edge = 0; edge < EDGES; edge++)
        reach(self, model->edge[edge].id, through_fibers);
    for (int place = 0; through_fibers && place < PLACES; place++)
        reach(self, model->kept[place], through_fibers);
}

static void find_reachable(struct worker *self, bool through_fibers)
{
    for (int id = 1; id <= self->nodes; id++)
        self->model[id].reached = false;
    for (int i = 0; i < ROOTS; i++)
        reach(self, self->model_root[i].id, through_fibers);
    for (bool again = true; again;) {
        again = false;
        for (const struct model_node *model = self->model + 1; model <= self->model + self->nodes; model++)
            if (model->reached && self->model[model->key].reached && model->value &&
                !self->model[model->value].reached) {
                reach(self, model->value, through_fibers);
                again = true;
            }
    }
}

static long live, lost, dead, lingering;

/* It also ends the fibers, whose stacks may have stale words, so that the next cycle can be exact. */
static void check_live(void)
{
    for (struct worker *self = workers; self < workers + THREADS; self++) {
        find_reachable(self, true);
        for (int id = 1; id <= self->nodes; id++) {
            struct model_node *model = &self->model[id];
            node *n = rtgc_weak_load(&self->watch[id]);
            const bool is_intact = model->reached && node_is(n, id) && !model->seen_cleared;
            live += model->reached;
            lost += model->reached && !is_intact;
            for (int edge = 0; is_intact && edge < EDGES; edge++)
                node_at(self, (struct place){&n->edge[edge], &model->edge[edge]});
            int value;
            if (is_intact && self->model[model->key].reached && model->key) {
                read_ephemeron(self, n, model, &value);
                lost += value != model->value;
            }
            if (is_intact && rtgc_load(n, keeper))
                trade(self, n, model, (node *[PLACES]){0}, (int[PLACES]){0});
            if (n && rtgc_load(n, keeper))
                must(rtgc_fiber_end(rtgc_load(n, keeper)->fiber));
        }
    }
}

static void runtime_graphs(void)
{
    const uint64_t seed = test_seed();
    pthread_t threads[THREADS];
    for (struct worker *self = workers; self < workers + THREADS; self++) {
        for (int i = 0; i < ROOTS; i++)
            rtgc_root_add(&self->root[i]);
        for (int i = 0; i < MAX_NODES; i++)
            rtgc_root_add(&self->watch[i]);
        self->random = seed * THREADS + (uint64_t)(self - workers);
    }
    for (int t = 0; t < THREADS; t++)
        threads[t] = start_thread(mutate, &workers[t]);
    for (int t = 0; t < THREADS; t++)
        join_thread(threads[t]);
    rtgc_collect_precise();
    apart(check_live);
    rtgc_collect_precise();

    long faults = 0, values_read = 0, trades = 0;
    for (struct worker *self = workers; self < workers + THREADS; self++) {
        find_reachable(self, false);
        for (int id = 1; id <= self->nodes; id++) {
            const bool is_cleared = rtgc_weak_slot_is_cleared(&self->watch[id]);
            lost += self->model[id].reached && is_cleared;
            dead += !self->model[id].reached;
            lingering += !self->model[id].reached && !is_cleared;
        }
        faults += self->faults;
        values_read += self->values_read;
        trades += self->trades;
    }
    ok(faults == 0 && values_read > 10 && trades > 100,
       "the graphs match their models (%ld faults), through %ld reads of ephemerons and %ld trades with fibers", faults,
       values_read, trades);
    ok(live > 100 && lost == 0, "%ld reachable nodes are intact (%ld lost)", live, lost);
    ok(dead > 1000 && lingering == 0, "%ld unreachable nodes are gone (%ld linger)", dead, lingering);
}

#endif
