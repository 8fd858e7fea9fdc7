/* The arena's promises about space and about the length of a step. */
#include "support.h"

#include <linux/seccomp.h>
#include <sys/prctl.h>

static char buffer[4 * MIB];
static rtgc_arena_ref head, tail;

static rtgc_arena *fresh(size_t bytes)
{
    rtgc_arena *arena = rtgc_arena_create(buffer, bytes);
    head = tail = NULL;
    must(arena && rtgc_arena_root_add(arena, &head) && rtgc_arena_root_add(arena, &tail));
    return arena;
}

/* Adds a 64-byte object to a queue. Its number is in its data, if it has any. */
static bool enqueue(rtgc_arena *arena, size_t references, uint64_t number)
{
    rtgc_arena_ref object = rtgc_arena_new(arena, references, 64 - 8 * references);
    if (!object)
        return false;
    rtgc_arena_write(arena, object, 0, &number, references < 8 ? sizeof number : 0);
    if (tail)
        rtgc_arena_store(arena, tail, 0, object);
    else
        head = object;
    tail = object;
    return true;
}

static bool holds(rtgc_arena *arena, uint64_t first, uint64_t end)
{
    for (rtgc_arena_ref object = head; object; object = rtgc_arena_load(arena, object, 0), first++)
        if (rtgc_arena_data_bytes(arena, object) && *(uint64_t *)rtgc_arena_data(arena, object) != first)
            return false;
    return first == end;
}

enum { LIVE = 10000, TOTAL = 20 * LIVE };

static bool churn(rtgc_arena *arena, size_t references)
{
    for (uint64_t i = 0; i < TOTAL; i++) {
        if (!enqueue(arena, references, i))
            return false;
        if (i >= LIVE)
            head = rtgc_arena_load(arena, head, 0);
    }
    return holds(arena, TOTAL - LIVE, TOTAL);
}

static void tight_churn(size_t references)
{
    rtgc_arena *arena = fresh(LIVE * 64 * 135 / 100);
    ok(churn(arena, references), "64-byte objects with %zu references churn in 1.35 times their size", references);
    is(rtgc_arena_stat(arena, "forced_cycles"), 0, "the increments kept up");
    ok(rtgc_arena_stat(arena, "max_step_work") <= 10 * 256 + 150, "no allocation did more than its share");
}

static void churn_with_no_system_calls(void)
{
    must(raw_syscall(SYS_prctl, PR_SET_SECCOMP, SECCOMP_MODE_STRICT, 0, 0, 0, 0) == 0);
    raw_syscall(SYS_exit, !churn(fresh(MIB), 1), 0, 0, 0, 0, 0);
}

static void exactly_full(void)
{
    enum { FITS = 1000 };
    is(rtgc_arena_object_bytes(1, 56), 80, "the overhead is two words");
    rtgc_arena *arena = fresh(rtgc_arena_buffer_bytes(FITS * 80, 2));
    uint64_t count = 0;
    while (enqueue(arena, 1, count))
        count++;
    is(count, FITS, "the buffer holds what the formula says");
    ok(holds(arena, 0, FITS), "a full arena is intact");
    static rtgc_arena_ref more[40];
    size_t added = 0;
    while (added < COUNT(more) && rtgc_arena_root_add(arena, &more[added]))
        added++;
    ok(added >= 15 && added < COUNT(more), "it takes 15 more roots, and in the end refuses one");

    arena = fresh(rtgc_arena_buffer_bytes(FITS * 80, 2));
    for (count = 0; count < 2 * FITS && enqueue(arena, 1, count); count++)
        if (count >= FITS - 1)
            head = rtgc_arena_load(arena, head, 0);
    ok(holds(arena, FITS + 1, 2 * FITS), "with no slack at all, each dropped object makes room for the next");
    ok(rtgc_arena_stat(arena, "forced_cycles") >= FITS / 2, "by finishing cycles, which is counted");
}

static void large_object(void)
{
    enum { REFERENCES = 20000, WORDS = 100000, STEP = 50 };
    rtgc_arena *arena = fresh(sizeof buffer);
    must(rtgc_arena_new(arena, 0, 8));
    head = rtgc_arena_new(arena, REFERENCES, WORDS * 8);
    static uint64_t model[WORDS];
    uint64_t state = test_seed(), steps = 0, wrong = 0;
    while (rtgc_arena_step(arena, STEP)) {
        size_t word = next_random(&state) % WORDS, field = steps++ % REFERENCES;
        model[word] = steps;
        rtgc_arena_write(arena, head, word * 8, &steps, 8);
        wrong +=
            rtgc_arena_load(arena, head, field) != NULL || (field && rtgc_arena_load(arena, head, field - 1) != head);
        rtgc_arena_store(arena, head, field, head);
    }
    ok(steps > (2 * REFERENCES + WORDS / 4) / STEP && rtgc_arena_stat(arena, "max_step_work") <= STEP + 20,
       "a large object is scanned and moved in small steps");
    ok(!wrong && !memcmp(rtgc_arena_data(arena, head), model, sizeof model), "and can be read and written meanwhile");
    is(rtgc_arena_stat(arena, "forced_moves"), 0, "without finishing the move");

    tail = head;
    head = rtgc_arena_new(arena, 0, sizeof model);
    rtgc_arena_write(arena, head, 0, model, sizeof model);
    while (rtgc_arena_step(arena, STEP))
        continue;
    tail = NULL;
    for (uint64_t moved = rtgc_arena_stat(arena, "moved_bytes"); rtgc_arena_stat(arena, "moved_bytes") < moved + 9999;)
        rtgc_arena_step(arena, STEP);
    ok(!memcmp(rtgc_arena_data(arena, head), model, sizeof model), "rtgc_arena_data joins a half-moved object");
    is(rtgc_arena_stat(arena, "forced_moves"), 1, "which is counted");
}

static void refusals(void)
{
    size_t least = rtgc_arena_buffer_bytes(0, 0);
    ok(!rtgc_arena_create(NULL, MIB) && !rtgc_arena_create(buffer, 0) && !rtgc_arena_create(buffer, least - 1),
       "a missing or small buffer is refused");
    ok(rtgc_arena_new(fresh(least), 0, 0) != NULL, "the smallest buffer holds the smallest object");
    rtgc_arena *arena = fresh(MIB);
    ok(!rtgc_arena_new(arena, SIZE_MAX, 0) && !rtgc_arena_new(arena, 0, SIZE_MAX) && !rtgc_arena_new(arena, 0, MIB) &&
           !rtgc_arena_new(arena, SIZE_MAX / 8 + 1, 8) && rtgc_arena_stat(arena, "cycles") == 0,
       "impossible sizes give null at once");
    ok(rtgc_arena_buffer_bytes(SIZE_MAX, 0) == SIZE_MAX && rtgc_arena_stat(arena, "nothing") == RTGC_NO_STAT,
       "and so do impossible questions");
}

static void root_counts(void)
{
    rtgc_arena *arena = fresh(64 * KIB);
    rtgc_arena_ref local = NULL;
    must(rtgc_arena_root_add(arena, &head) && rtgc_arena_new(arena, 0, 8) && enqueue(arena, 1, 7));
    tail = NULL;
    rtgc_arena_collect(arena);
    must(rtgc_arena_root_remove(arena, &head) && rtgc_arena_new(arena, 0, 8));
    rtgc_arena_collect(arena);
    ok(holds(arena, 7, 8), "a root added twice and removed once is still a root");
    ok(!rtgc_arena_root_remove(arena, &local), "removing what is no root says so");
    bool added = true;
    for (int i = 0; i < 10000; i++) {
        for (int k = 0; k < 40; k++)
            added &= rtgc_arena_root_add(arena, &local);
        while (rtgc_arena_root_remove(arena, &local))
            continue;
    }
    ok(added, "adding and removing roots does not use up the buffer");
}

int main(int argc, char **argv)
{
    with_settings(argv, "RTGC_STRESS=0", NULL);
    tight_churn(1);
    tight_churn(8);
    if (prctl(PR_GET_SECCOMP) == 0)
        is(in_child(churn_with_no_system_calls).status, 0, "the arena makes no system call");
    else
        skip("strict seccomp cannot follow a filter");
    exactly_full();
    large_object();
    refusals();
    root_counts();
    return done_testing();
}
