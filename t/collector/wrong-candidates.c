/* A trace with no tracking misses live blocks, which the program goes on to use, free, resize and allocate again. None
 * is lost, the leaks beside them are reclaimed, and none of it is taken for a sign of hidden pointers. */
#include "hazard.h"

#include <stdatomic.h>

enum { THREADS = 2, CHAINS = 512, LENGTH = 8, BATCH = 3000, LEAST_CYCLES = 40, LEAST_SURVEYS = 8, LEAK_ONE_IN = 64 };
#define SMALL_BUFFER (300 * KIB)
#define LARGE_BUFFER (700 * KIB)

struct node {
    struct node *next;
    uint64_t stamp, *copy;
};

struct worker {
    uint64_t random;
    struct node *chains[CHAINS];
    char *buffer_end; /* the only pointer to a block that has grown, and whose first word holds a node */
    uint64_t **batch;
};

static _Atomic size_t leaked;

static __attribute__((noinline)) struct node *new_node(struct node *next, uint64_t stamp)
{
    struct node *node = malloc(sizeof *node);
    *node = (struct node){next, stamp, malloc(500)};
    *node->copy = stamp;
    return node;
}

static struct node *checked(struct node *node)
{
    must(node->stamp != 0xdbdbdbdbdbdbdbdb && *node->copy == node->stamp);
    return node;
}

static void drop(struct node *node)
{
    free(checked(node)->copy);
    *node = (struct node){0};
    free(node);
}

/* The rest of the chain passes to a node that the trace has not seen. */
static void replace_one(struct worker *self)
{
    const uint64_t random = next_random(&self->random);
    struct node **at = &self->chains[random % CHAINS];
    for (size_t steps = (random >> 16) % LENGTH; steps; steps--)
        at = &checked(*at)->next;
    struct node *old = *at;
    *at = new_node(old->next, random >> 8);
    old->next = NULL;
    if ((random >> 32) % LEAK_ONE_IN)
        drop(old);
    else
        leaked += 500;
}

static void swap_two(struct worker *self)
{
    const uint64_t random = next_random(&self->random);
    struct node **one = &self->chains[random % CHAINS], **other = &self->chains[(random >> 16) % CHAINS], *first = *one;
    *one = *other;
    *other = first;
}

/* Whole spans are destroyed, and their records come back at other addresses. */
static void renew_batch(struct worker *self)
{
    for (size_t i = 0; self->batch && i < BATCH; i++) {
        must(*self->batch[i] == i);
        free(self->batch[i]);
    }
    free(self->batch);
    void *volatile spacer = malloc(256 * KIB + next_random(&self->random) % MIB);
    self->batch = malloc(BATCH * sizeof *self->batch);
    for (size_t i = 0; i < BATCH; i++)
        *(self->batch[i] = malloc(100)) = i;
    free(spacer);
}

static void renew_buffer(struct worker *self)
{
    char *buffer = self->buffer_end - LARGE_BUFFER;
    checked(*(struct node **)buffer);
    self->buffer_end = NULL;
    buffer = realloc(buffer, SMALL_BUFFER);
    for (int i = 0; i < 100; i++)
        replace_one(self);
    self->buffer_end = (char *)realloc(buffer, LARGE_BUFFER) + LARGE_BUFFER;
}

static bool has_run_enough(void)
{
    return rtgc_stat("cycles") >= LEAST_CYCLES && rtgc_stat("reclaimed_bytes") > 2 * MIB &&
           (setting_is("RTGC_LEAKS", "reclaim") || rtgc_stat("surveys") >= LEAST_SURVEYS);
}

static void *work(void *argument)
{
    struct worker *self = argument;
    for (size_t i = 0; i < CHAINS * LENGTH; i++)
        self->chains[i % CHAINS] = new_node(self->chains[i % CHAINS], i);
    struct node **buffer = malloc(LARGE_BUFFER);
    *buffer = new_node(NULL, 1);
    self->buffer_end = (char *)buffer + LARGE_BUFFER;
    while (!has_run_enough() && !*rtgc_stat_text("stopped_reason") && !rtgc_stat("acquitted_sites")) {
        for (int i = 0; i < 1000; i++) {
            replace_one(self);
            swap_two(self);
        }
        renew_batch(self);
        renew_buffer(self);
        scrub();
        sleep_us(300);
    }
    return NULL;
}

static void property(void)
{
    const uint64_t seed = test_seed();
    struct worker *workers = calloc(THREADS, sizeof *workers);
    pthread_t threads[THREADS];
    for (size_t i = 0; i < THREADS; i++) {
        workers[i].random = seed * THREADS + i;
        threads[i] = start_thread(work, &workers[i]);
    }
    size_t nodes = 0;
    for (size_t i = 0; i < THREADS; i++) {
        join_thread(threads[i]);
        for (size_t chain = 0; chain < CHAINS; chain++)
            for (struct node *node = workers[i].chains[chain]; node; node = checked(node)->next)
                nodes++;
    }
    is(nodes, THREADS * CHAINS * LENGTH, "every node is intact");
    ok(has_run_enough(), "%lu of %zu leaked bytes were reclaimed, in %lu cycles and %lu surveys",
       rtgc_stat("reclaimed_bytes"), (size_t)leaked, rtgc_stat("cycles"), rtgc_stat("surveys"));
    is(rtgc_stat("hidden_pointers") + rtgc_stat("acquitted_sites"), 0, "no pointer seemed to be hidden");
}

static void proofs(void)
{
    putenv("RTGC_STRESS=1");
    putenv("RTGC_LEAKS=reclaim");
}

static void glances(void)
{
    putenv("RTGC_STRESS=1");
    putenv("RTGC_LEAKS=auto");
}

static void verified(void)
{
    glances();
    putenv("RTGC_VERIFY=1");
}

int main(int argc, char **argv)
{
    (void)argc;
    const struct test_case cases[] = {
        {"proofs", property, proofs}, {"glances", property, glances}, {"verified", property, verified}};
    return run_cases(argv, cases, COUNT(cases));
}
