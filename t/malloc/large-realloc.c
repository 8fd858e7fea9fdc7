/* A large block grows without being resident twice, and what it points to stays alive while its pages move. */
#include "hazard.h"

#include <malloc.h>
#include <sys/resource.h>

/* Makes the next realloc move the block. */
static void *wall_in(void *block)
{
    void *walls[64], *wall = NULL;
    size_t count = 0;
    const char *end = (char *)block + malloc_usable_size(block) + 1;
    while (count < COUNT(walls) && (char *)(wall = malloc(2 * MIB)) < end)
        walls[count++] = wall;
    while (count)
        free(walls[--count]);
    return wall;
}

static long faults(void)
{
    struct rusage usage;
    getrusage(RUSAGE_THREAD, &usage);
    return usage.ru_minflt;
}

static bool kernel_moves_pages(void)
{
    enum { KEEP_SOURCE = 4 };
    return raw_syscall(SYS_mremap, (long)map_private(PAGE), PAGE, PAGE, MREMAP_MAYMOVE | KEEP_SOURCE, 0, 0) > 0;
}

static void stamp(size_t *words, size_t bytes)
{
    for (size_t i = 0; i < bytes / sizeof *words; i += 509)
        words[i] = i + 1;
}

static bool is_stamped(const size_t *words, size_t bytes)
{
    bool stamped = true;
    for (size_t i = 0; i < bytes / sizeof *words; i += 509)
        stamped &= words[i] == i + 1;
    return stamped;
}

static void grow(bool moves)
{
    const size_t bytes = 24 * MIB;
    size_t *old = malloc(2 * bytes);
    stamp(old, bytes);
    /* Several mappings. */
    must(madvise(old + MIB, 5 * MIB, MADV_DONTDUMP) == 0);
    void *wall = wall_in(old);
    const size_t before = resident_bytes();
    const long faults_before = faults();
    const uintptr_t old_address = (uintptr_t)old;
    size_t *grown = realloc(old, 4 * bytes);
    const long taken = faults() - faults_before;
    ok((uintptr_t)grown != old_address && is_stamped(grown, bytes), "a block that moves keeps its contents");
    ok(peak_resident_bytes() < before + bytes / 2, "it is never resident twice, and its untouched half stays so");
    if (moves)
        ok(taken < (long)(bytes / PAGE / 4), "its pages are not copied (%ld faults)", taken);
    char *reused = calloc(2, bytes);
    ok(filled_with(reused, 0, bytes), "its old place is clear for calloc");
    free(reused);
    free(wall);
    free(grown);
}

static void moved(void)
{
    grow(kernel_moves_pages());
}

static void copied(void)
{
    refuse_syscall(SYS_mremap, EINVAL);
    grow(false);
}

static void locked(void)
{
    const size_t bytes = 5 * MIB;
    size_t *old = malloc(bytes);
    stamp(old, bytes);
    char *wall = wall_in(old);
    if (mlock(old, (size_t)(wall + PAGE - (char *)old)) != 0) {
        skip("locked memory");
        return;
    }
    ok(is_stamped(realloc(old, 2 * bytes), bytes), "a locked block keeps its contents");
    ok(madvise(wall, PAGE, MADV_DONTNEED) != 0, "and its neighbour stays locked");
}

/* Cycles run all the time, so some moves meet a trace, some meet tracking, and some a pause. */
static void holds_pointers(void)
{
    enum { LEAVES = 1000, STRIDE = 601 };
    size_t **table = calloc(5, MIB), lost = 0, moves = 0;
    for (size_t i = 0; i < LEAVES; i++)
        *(table[i * STRIDE] = malloc(40)) = i;
    for (const uint64_t last = rtgc_stat("cycles") + 12; moves < 24 || rtgc_stat("cycles") < last; moves++) {
        void *wall = wall_in(table);
        table = realloc(realloc(table, 40 * MIB), 5 * MIB);
        free(wall);
        /* Or the next move would be a plain copy into the pages that this one left. */
        malloc_trim(0);
        for (size_t i = moves % 10; i < LEAVES; i += 10) {
            lost += *table[i * STRIDE] != i;
            *(table[i * STRIDE] = malloc(40)) = i;
        }
        sleep_us((long)(moves % 8) * 2000);
    }
    rtgc_collect();
    for (size_t i = 0; i < LEAVES; i++)
        lost += *table[i * STRIDE] != i;
    is(lost, 0, "blocks that only a moving table points to are intact");
    ok(rtgc_stat("reclaimed_blocks") > moves * LEAVES / 20, "and those that it has dropped are reclaimed");
}

/* No tracking is under way at any time. */
static void calm(void)
{
    unsetenv("RTGC_STRESS");
    setenv("RTGC_LEAKS", "keep", 1);
}

static void stressed(void)
{
    setenv("RTGC_STRESS", "1", 1);
}

static void on_fork(void)
{
    stressed();
    setenv("RTGC_BACKEND", "fork", 1);
}

int main(int argc, char **argv)
{
    static const struct test_case cases[] = {{"moved", moved, calm},
                                             {"copied", copied, calm},
                                             {"locked", locked, calm},
                                             {"stress", holds_pointers, stressed},
                                             {"fork", holds_pointers, on_fork}};
    return run_cases(argv, cases, COUNT(cases));
}
