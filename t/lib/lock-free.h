/* Counters, a Treiber stack and a Michael-Scott queue on rtgc_cas, with a check of their recorded histories. Define
 * LOCK_FREE_TYPE as RTGC_TYPE or RTGC_MOVABLE_TYPE first. The structures are the same that would suffer from ABA and
 * use after free under malloc. */
#ifndef T_LOCK_FREE_H
#define T_LOCK_FREE_H

#include "typed.h"

#ifndef ROUNDS
#define ROUNDS 20000
#endif
enum { THREADS = 3, COUNTERS = 16, ITEMS = THREADS * ROUNDS };

typedef struct link_node {
    struct link_node *next;
    long item;
} link_node;
LOCK_FREE_TYPE(link_type, link_node, next);

typedef struct {
    link_node *head, *tail, *top;
} ends;
LOCK_FREE_TYPE(ends_type, ends, head, tail, top);

/* The narrow fields share one word, so a write to one must not undo a write to another. */
typedef struct {
    long count, idle_count;
    double real;
    uint8_t byte;
    uint16_t half;
    float single;
    uint16_t own[THREADS];
} counter;
LOCK_FREE_TYPE(counter_type, counter);

static ends *structures;
static counter *counters[COUNTERS];
static long faults, counter_moves, clock_ticks, idle_increments;
static int cycles_wanted;

struct span_of_time {
    long start, end;
};
static struct span_of_time increments[COUNTERS][ITEMS], enqueues[ITEMS], dequeues[ITEMS];
static struct {
    struct span_of_time when;
    int counter;
    long value;
} reads[ITEMS];
static int popped[ITEMS], dequeued[ITEMS];

static long tick(void)
{
    return __atomic_add_fetch(&clock_ticks, 1, __ATOMIC_SEQ_CST);
}

static void fault_if(bool condition)
{
    if (condition)
        __atomic_add_fetch(&faults, 1, __ATOMIC_RELAXED);
}

static link_node *new_link(long item)
{
    link_node *made = rtgc_new(&link_type);
    rtgc_store(made, item, item);
    return made;
}

static void push(long item)
{
    ends *at = rtgc_get(&structures);
    link_node *made = new_link(item), *top;
    do {
        top = rtgc_load(at, top);
        rtgc_store(made, next, top);
    } while (!rtgc_cas(at, top, top, made));
}

static long pop(void)
{
    ends *at = rtgc_get(&structures);
    for (link_node *top; (top = rtgc_load(at, top));)
        if (rtgc_cas(at, top, top, rtgc_load(top, next)))
            return rtgc_load(top, item);
    return -1;
}

static void enqueue(long item)
{
    ends *at = rtgc_get(&structures);
    link_node *made = new_link(item);
    for (bool linked = false; !linked;) {
        link_node *tail = rtgc_load(at, tail);
        linked = rtgc_cas(tail, next, NULL, made);
        rtgc_cas(at, tail, tail, rtgc_load(tail, next));
    }
}

static long dequeue(void)
{
    ends *at = rtgc_get(&structures);
    for (;;) {
        link_node *head = rtgc_load(at, head), *tail = rtgc_load(at, tail), *next = rtgc_load(head, next);
        if (!next)
            return -1;
        if (rtgc_same(head, tail))
            rtgc_cas(at, tail, tail, next);
        else if (rtgc_cas(at, head, head, next))
            return rtgc_load(next, item);
    }
}

#define INCREMENT(c, field)                                                            \
    for (__auto_type seen = rtgc_load(c, field); !rtgc_cas(c, field, seen, seen + 1);) \
    seen = rtgc_load(c, field)

static void count(int me, int which, uint16_t *own)
{
    counter *c = rtgc_get(&counters[which]);
    long start = tick(), seen;
    do
        seen = rtgc_load(c, count);
    while (!rtgc_cas(c, count, seen, seen + 1));
    must(seen >= 0 && seen < ITEMS);
    fault_if(increments[which][seen].start);
    increments[which][seen] = (struct span_of_time){start, tick()};
    INCREMENT(c, real);
    INCREMENT(c, byte);
    INCREMENT(c, half);
    INCREMENT(c, single);
    fault_if(rtgc_load(c, own[me]) != *own);
    rtgc_store(c, own[me], ++*own);
}

/* Unrecorded increments, which keep the counters busy in every phase. */
static void pass_time(uint64_t *random)
{
    enum { BURST = 200 };
    for (int i = 0; i < BURST; i++) {
        counter *c = rtgc_get(&counters[next_random(random) % COUNTERS]);
        INCREMENT(c, idle_count);
    }
    __atomic_add_fetch(&idle_increments, BURST, __ATOMIC_RELAXED);
    sleep_us(1);
}

static void *work(void *argument)
{
    int me = (int)(intptr_t)argument;
    uint64_t random = test_seed() * THREADS + me;
    uint16_t own[COUNTERS] = {0};
    uintptr_t address[COUNTERS] = {0};
    for (long round = 0, item = me * (long)ROUNDS; round < ROUNDS; round++, item++) {
        int which = (int)(next_random(&random) % COUNTERS);
        count(me, which, &own[which]);

        uintptr_t now = disguised(rtgc_get(&counters[which]));
        __atomic_add_fetch(&counter_moves, me == 0 && address[which] && address[which] != now, __ATOMIC_RELAXED);
        address[which] = now;

        reads[item].counter = which = (int)(next_random(&random) % COUNTERS);
        reads[item].when.start = tick();
        reads[item].value = rtgc_load(rtgc_get(&counters[which]), count);
        reads[item].when.end = tick();

        enqueues[item].start = tick();
        enqueue(item);
        enqueues[item].end = tick();
        push(item);

        /* Each thread has put in one more than it has taken, so neither structure can be empty. */
        long start = tick(), got = dequeue();
        must(got >= 0 && got < ITEMS);
        dequeues[got] = (struct span_of_time){start, tick()};
        __atomic_add_fetch(&dequeued[got], 1, __ATOMIC_RELAXED);
        got = pop();
        must(got >= 0 && got < ITEMS);
        __atomic_add_fetch(&popped[got], 1, __ATOMIC_RELAXED);

        /* Spreads the work over enough cycles, however the threads are scheduled. */
        while ((long)rtgc_stat("precise_cycles") < round * cycles_wanted / ROUNDS)
            pass_time(&random);
    }
    return NULL;
}

/* A counter is linearizable if its increments took effect in an order that time allows, and each read fits between. */
static long counter_violations(void)
{
    long violations = 0;
    for (int which = 0; which < COUNTERS; which++) {
        long latest_start = 0;
        for (struct span_of_time *step = increments[which]; step->start; step++) {
            violations += step->end < latest_start;
            latest_start = step->start > latest_start ? step->start : latest_start;
        }
    }
    for (int i = 0; i < ITEMS; i++) {
        const struct span_of_time *next = &increments[reads[i].counter][reads[i].value];
        violations += reads[i].value > 0 && next[-1].start > reads[i].when.end;
        violations += next->start && next->end < reads[i].when.start;
    }
    return violations;
}

/* A queue is, if no item leaves before it came or wholly before one that had wholly come earlier. */
static long queue_violations(void)
{
    long violations = 0, *event = calloc(clock_ticks + 1, sizeof *event), latest_dequeue = 0;
    for (long item = 0; item < ITEMS; item++) {
        event[enqueues[item].start] = item + 1;
        event[enqueues[item].end] = -item - 1;
        violations += dequeues[item].end < enqueues[item].start;
    }
    for (long time = 0; time <= clock_ticks; time++) {
        if (event[time] > 0)
            violations += dequeues[event[time] - 1].end < latest_dequeue;
        else if (event[time] < 0 && dequeues[-event[time] - 1].start > latest_dequeue)
            latest_dequeue = dequeues[-event[time] - 1].start;
    }
    free(event);
    return violations;
}

static void set_up_structures(void)
{
    rtgc_root_add(&structures);
    rtgc_set(&structures, rtgc_new(&ends_type));
    link_node *dummy = new_link(-1);
    rtgc_store(rtgc_get(&structures), head, dummy);
    rtgc_store(rtgc_get(&structures), tail, dummy);
    for (int which = 0; which < COUNTERS; which++) {
        rtgc_root_add(&counters[which]);
        rtgc_set(&counters[which], rtgc_new(&counter_type));
    }
}

static void lock_free_structures(int cycles)
{
    cycles_wanted = cycles;
    apart(set_up_structures);
    pthread_t threads[THREADS];
    for (intptr_t t = 0; t < THREADS; t++)
        threads[t] = start_thread(work, (void *)t);
    for (int t = 0; t < THREADS; t++)
        join_thread(threads[t]);

    long total = 0, once = 0;
    for (int which = 0; which < COUNTERS; which++) {
        counter *c = rtgc_get(&counters[which]);
        long n = rtgc_load(c, count);
        total += n + rtgc_load(c, idle_count);
        fault_if(rtgc_load(c, real) != (double)n || rtgc_load(c, single) != (float)n);
        fault_if(rtgc_load(c, byte) != (uint8_t)n || rtgc_load(c, half) != (uint16_t)n);
    }
    for (int item = 0; item < ITEMS; item++)
        once += popped[item] == 1 && dequeued[item] == 1;
    is(total, ITEMS + idle_increments, "no increment is lost");
    is(faults, 0, "nor is one to a field of 1, 2 or 4 bytes, a floating-point one, or a store beside them");
    is(once, ITEMS, "each item left the stack and the queue once");
    is(counter_violations(), 0, "the counters' histories are linearizable");
    is(queue_violations(), 0, "the queue's history is linearizable");
    rtgc_collect();
    ok(rtgc_stat("typed_reclaimed_bytes") > ITEMS * sizeof(link_node), "spent nodes were reclaimed");
}

#endif
