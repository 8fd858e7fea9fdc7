/* Locals that point into movable objects, and words that only look as if they did. */
#include "runtime.h"

typedef struct row {
    long length;
    void *items[];
} row;
RTGC_MOVABLE_VECTOR_TYPE(row_type, row, items);

typedef struct cell {
    struct cell *next;
    long key;
} cell;
RTGC_MOVABLE_TYPE(cell_type, cell, next);

/* With these items the row would fill a cell exactly. */
enum { LENGTH = 511, ROWS = 50 };

static OPAQUE void fill(row **slot)
{
    row *made = RTGC_NEW_VECTOR(row_type, LENGTH);
    rtgc_store(made, length, LENGTH);
    rtgc_set(slot, made);
}

static OPAQUE void compact_at(long step)
{
    if (step == LENGTH / 2)
        rtgc_compact();
}

/* The loop starts on an old address, and meets a handshake half way. */
static OPAQUE long count_items(row *named)
{
    RTGC_FRAME(named);
    long seen = 0;
    for (void **item = named->items; item < named->items + rtgc_load(named, length) && seen <= LENGTH; item++)
        compact_at(seen += !rtgc_get(item));
    return seen;
}

static row *rows[ROWS];

static void make_rows(void)
{
    for (int i = 0; i < ROWS; i++) {
        rtgc_root_add(&rows[i]);
        fill(&rows[i]);
    }
}

/* Takes each row as soon as it has moved, before a cycle has updated its root. */
static void loops(void)
{
    apart(make_rows);
    long wrong = 0, stale = 0;
    for (int i = 0; i < ROWS && stale < 5; i++) {
        const uint64_t rounds = rtgc_stat("compactions");
        while (rtgc_stat("compactions") == rounds)
            sched_yield();
        row *taken = rtgc_get(&rows[i]);
        wrong += count_items(taken) != LENGTH;
        stale += rtgc_get(&rows[i]) != taken;
    }
    is(wrong, 0, "a loop by pointer is not upset when its named object has moved");
}

typedef struct machine {
    row *stack;
    void **limit;
} machine;
RTGC_TYPE(machine_type, machine, stack, limit);

static machine *machines[ROWS];

static void make_machines(void)
{
    for (int i = 0; i < ROWS; i++) {
        rtgc_root_add(&machines[i]);
        rtgc_set(&machines[i], RTGC_NEW(machine_type));
        fill(&machines[i]->stack);
        rtgc_store(machines[i], limit, machines[i]->stack->items + LENGTH);
    }
}

static void end_pointers(void)
{
    apart(make_machines);
    for (int i = 0; i < 3; i++)
        rtgc_compact();
    long wrong = 0;
    for (int i = 0; i < ROWS; i++)
        wrong += !rtgc_same(machines[i]->limit, machines[i]->stack->items + LENGTH);
    ok(wrong == 0 && rtgc_stat("moved_objects") > ROWS / 2,
       "a listed pointer to the end of a vector follows that vector");
}

static OPAQUE void make_sparse(cell **list)
{
    for (long i = 0; i < 200000; i++) {
        cell *made = RTGC_NEW(cell_type);
        rtgc_store(made, key, i);
        if (i % 100 == 50) {
            rtgc_store(made, next, rtgc_get(list));
            rtgc_set(list, made);
        }
    }
    for (int i = 0; i < 500; i++)
        rtgc_set(list, rtgc_load(*list, next));
}

static cell *sparse;
static void *tagged_integer;
static uintptr_t stored;

static void store_integer(void)
{
    make_sparse(&sparse);
    rtgc_set(&tagged_integer, (char *)sparse + 1);
    stored = disguised(tagged_integer);
}

static void odd_integers(void)
{
    rtgc_root_add(&sparse);
    rtgc_root_add(&tagged_integer);
    apart(store_integer);
    rtgc_compact();
    rtgc_collect();
    ok(disguised((char *)sparse + 1) != stored && disguised(tagged_integer) == stored,
       "an odd integer in a pointer slot is not rewritten when the object at its address moves");
    rtgc_set(&tagged_integer, tagged_integer);
    is(disguised(tagged_integer), stored, "nor when it is stored");
}

static OPAQUE void serve(long depth)
{
    cell *unused = NULL;
    RTGC_FRAME(unused);
    if (depth > 0) {
        serve(depth - 1);
        return;
    }
    rtgc_compact();
    for (int i = 0; i < 40 && rtgc_moves_; i++)
        rtgc_collect_precise();
}

static void stub_under(long depth)
{
    cell *list = NULL;
    RTGC_FRAME(list);
    make_sparse(&list);
    const uintptr_t was = disguised(list);
    scrub();
    serve(depth);
    ok(disguised(list) != was && !rtgc_moves_ && rtgc_load(list, key) % 100 == 50,
       "a named local %ld frames down is updated with no return to it, so RTGC_CLONED is fast again", depth + 1);
}

static void shallow_stub(void)
{
    stub_under(0);
}

static void deep_stub(void)
{
    stub_under(5000);
}

int main(int argc, char **argv)
{
    static const struct test_case cases[] = {
        {"loops", loops, stressed},      {"end", end_pointers, stressed}, {"odd", odd_integers, calm},
        {"shallow", shallow_stub, calm}, {"deep", deep_stub, calm},
    };
    return run_cases(argv, cases, COUNT(cases));
}
