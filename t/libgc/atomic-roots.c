/* Roots that are added inside an atomic object are scanned. */
#include "boehm.h"

enum { CYCLES = 30 };

static void **area;
static int deaths, outside_deaths;

static void build(void)
{
    area = GC_malloc_atomic(2 * FLOCK * sizeof *area);
    GC_add_roots(area, area + FLOCK);
    fill_flock(area, &deaths);
    fill_flock(area + FLOCK, &outside_deaths);
}

/* Each object is younger than the start of the marking that has to find it. */
static void replace(void)
{
    for (int i = 0; i < FLOCK; i++)
        area[i] = memset(GC_malloc(56), i + 1, 56);
}

/* The pointers are written before the range is added, and not again. */
static void move(void)
{
    void **old = area, **fresh = GC_malloc_atomic(FLOCK * sizeof *area);
    memcpy(fresh, old, FLOCK * sizeof *area);
    GC_add_roots(fresh, fresh + FLOCK);
    GC_remove_roots(old, old + FLOCK);
    area = fresh;
}

static void replace_and_move(void)
{
    replace();
    move();
}

/* RTGC_STRESS overwrites what it frees. */
static bool survives(void (*change)(void))
{
    bool whole = true;
    for (const GC_word end = GC_get_gc_no() + CYCLES; whole && GC_get_gc_no() < end;) {
        apart(change);
        usleep(100);
        GC_collect_a_little();
        whole = flock_is_whole(area);
    }
    return whole;
}

static void refill(void)
{
    fill_flock(area, &deaths);
}

int main(int argc, char **argv)
{
    with_settings(argv, "RTGC_STRESS=1", NULL);
    GC_INIT();
    apart(build);
    apart(collect_and_reuse);
    ok(!deaths && flock_is_whole(area), "they keep their objects (%d died)", deaths);
    is(outside_deaths, FLOCK, "the rest of the object keeps nothing");
    ok(survives(replace), "they may be written during a cycle");
    ok(survives(replace_and_move), "or added during one");
    apart(collect_and_reuse);
    deaths = 0;
    apart(refill);
    GC_remove_roots(area, area + FLOCK);
    apart(collect_and_reuse);
    is(deaths, FLOCK, "their objects die when they are removed");
    return done_testing();
}
