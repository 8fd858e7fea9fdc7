/* Removed roots in a malloc block stay out only until the block is freed. */
#include "boehm.h"

enum when_removed { BEFORE_FREE, AFTER_REUSE };

static struct trial {
    int old_deaths, new_deaths;
} * trial;
static void **block;

static void fill_old(void)
{
    fill_flock(block, &trial->old_deaths);
}

static void fill_new(void)
{
    fill_flock(block, &trial->new_deaths);
}

/* Holds on to the blocks that it gets until the freed one comes round again. */
static bool free_and_reuse(size_t bytes)
{
    const uintptr_t old = (uintptr_t)block;
    free(block);
    for (int i = 0; i < 1000; i++)
        if ((uintptr_t)(block = calloc(1, bytes)) == old)
            return true;
    return false;
}

static void try(const char *name, size_t bytes, enum when_removed when)
{
    trial = calloc(1, sizeof *trial);
    block = calloc(1, bytes);
    GC_add_roots(block, block + FLOCK);
    apart(fill_old);
    if (when == BEFORE_FREE) {
        GC_remove_roots(block, block + FLOCK);
        free(malloc(bytes));
        apart(collect_and_reuse);
        ok(trial->old_deaths == FLOCK, "%s: objects die with their roots (%d did)", name, trial->old_deaths);
    }
    ok(free_and_reuse(bytes), "%s: it is allocated again", name);
    if (when == AFTER_REUSE)
        GC_remove_roots(block, block + FLOCK);
    apart(fill_new);
    apart(collect_and_reuse);
    ok(!trial->new_deaths && flock_is_whole(block), "%s: what it then holds lives (%d died)", name, trial->new_deaths);
    free(block);
    apart(collect_and_reuse);
    ok(trial->old_deaths + trial->new_deaths == 2 * FLOCK, "%s: and goes with it", name);
}

int main(void)
{
    GC_INIT();
    try("a large block", MIB, BEFORE_FREE);
    try("a small block", 800, BEFORE_FREE);
    try("a block that is freed first", 1600, AFTER_REUSE);
    return done_testing();
}
