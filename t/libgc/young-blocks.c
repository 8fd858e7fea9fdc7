/* A malloc block is a root even if it is younger than the cycle, and only an atomic object points to it. */
#include "boehm.h"

enum { CYCLES = 60 };

static void ***handle, *volatile ballast;
static int deaths;

static void replace(void)
{
    void **block = calloc(FLOCK, sizeof *block);
    fill_flock(block, &deaths);
    /* Not freed, or the next block would take its cell and its mark. */
    if (*handle)
        memset(*handle, 0, FLOCK * sizeof *block);
    *handle = block;
}

int main(int argc, char **argv)
{
    with_settings(argv, "RTGC_STRESS=1", NULL);
    GC_INIT();
    *(handle = GC_malloc_atomic(sizeof *handle)) = NULL;
    /* So that marking lasts long enough for blocks to be made during it. */
    ballast = memset(GC_malloc(8 * MIB), 1, 8 * MIB);
    int made = 0;
    bool whole = true;
    for (const GC_word end = GC_get_gc_no() + CYCLES; whole && GC_get_gc_no() < end; made += FLOCK) {
        apart(replace);
        usleep(100);
        GC_collect_a_little();
        usleep(500);
        GC_invoke_finalizers();
        whole = deaths <= made && flock_is_whole(*handle);
    }
    ok(whole, "its objects live");
    apart(collect_and_reuse);
    is(deaths, made - FLOCK, "those of the blocks that were cleared die");
    return done_testing();
}
