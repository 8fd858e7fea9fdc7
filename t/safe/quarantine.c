/* With RTGC_FREE=safe a freed block is cleared, and is not used again while anything points to it. */
#include "hazard.h"

#include <linux/filter.h>
#include <linux/seccomp.h>
#include <malloc.h>
#include <sys/prctl.h>

static const size_t sizes[] = {1, 24, 100, 4000, 70000, 300000, 3 * MIB};
static char *volatile dangling[COUNT(sizes)];

static void safe(void)
{
    setenv("RTGC_FREE", "safe", 1);
}

static void safe_keeping_leaks(void)
{
    safe();
    setenv("RTGC_LEAKS", "keep", 1);
}

static char *filled(size_t bytes)
{
    char *block = malloc(bytes);
    must(block);
    return memset(block, 0x5a, bytes);
}

/* Allocates and frees `total` bytes. Returns how many of the blocks covered `address`. */
static size_t churn(size_t bytes, size_t total, const char *address)
{
    size_t aliases = 0;
    for (size_t done = 0; done < total; done += bytes + 64) {
        char *block = filled(bytes);
        aliases += address >= block && address <= block + bytes;
        free(block);
    }
    return aliases;
}

static size_t churn_over_cycles(size_t bytes, const char *address)
{
    size_t aliases = 0;
    for (int i = 0; i < 3; i++) {
        aliases += churn(bytes, 4 * MIB, address);
        rtgc_collect();
    }
    return aliases;
}

static void never_aliases(void)
{
    for (size_t i = 0; i < COUNT(sizes); i++) {
        char *block = filled(sizes[i]);
        /* To the start, the middle and one past the end, in turn. */
        dangling[i] = block + i % 3 * sizes[i] / 2;
        free(block);
        ok(filled_with(block, 0, sizes[i]), "a freed block of %zu bytes reads as zeros", sizes[i]);
    }
    for (size_t i = 0; i < COUNT(sizes); i++)
        is(churn_over_cycles(sizes[i], dangling[i]), 0, "no new block lies under a dangling pointer");
    ok(rtgc_stat("released_bytes") > 32 * MIB, "the other freed blocks were released");
}

static uintptr_t inverted;

static void free_and_forget(void)
{
    char *block = filled(3 * MIB);
    inverted = ~(uintptr_t)block;
    dangling[0] = block;
    free(block);
}

static void reuses_when_forgotten(void)
{
    hide(free_and_forget);
    rtgc_collect();
    ok(rtgc_stat("released_bytes") < MIB, "the block waits while a pointer to it is left");
    dangling[0] = NULL;
    scrub();
    rtgc_collect();
    ok(rtgc_stat("released_bytes") >= 3 * MIB, "and is released when that is gone");
    ok(rtgc_stat("reclaimed_bytes") < MIB, "it does not count as a leak");
    is(~(uintptr_t)malloc(3 * MIB), inverted, "its place is used again");
}

static void *free_it(void *block)
{
    free(block);
    return NULL;
}

static void double_free(void)
{
    for (size_t i = 0; i < COUNT(sizes); i++) {
        char *block = dangling[i] = filled(sizes[i]);
        free(block);
        char *next = filled(sizes[i]);
        free(block);
        rtgc_collect();
        join_thread(start_thread(free_it, block));
        char *again = realloc(block, sizes[i]);
        ok(again && again != block && filled_with(again, 0, sizes[i]), "realloc of a freed block gives a new one");
        ok(filled_with(next, 0x5a, sizes[i]), "freeing %zu bytes again harms no other block", sizes[i]);
    }
    is(rtgc_stat("double_frees"), 3 * COUNT(sizes), "each repeat is counted");
}

static void realloc_leaves_no_alias(void)
{
    char *small = dangling[0] = filled(100), *grown = realloc(small, 5000);
    ok(filled_with(grown, 0x5a, 100) && filled_with(small, 0, 100), "realloc moves the data and clears the old block");
    is(churn_over_cycles(100, dangling[0]), 0, "the old block is not used again");
    char *large = filled(8 * MIB);
    dangling[1] = large + 6 * MIB;
    ok(filled_with(realloc(large, MIB), 0x5a, MIB), "a large block shrinks");
    is(churn_over_cycles(MIB, dangling[1]), 0, "and what it gave up is not used again");
}

static void large_gives_up_pages(void)
{
    dangling[0] = filled(64 * MIB);
    const size_t before = resident_bytes();
    free(dangling[0]);
    ok(resident_bytes() + 60 * MIB < before, "a large block's pages go as it is freed");
}

static void held_gives_up_pages(void)
{
    static char *volatile held[1000];
    for (size_t i = 0; i < COUNT(held); i++)
        held[i] = filled(60000);
    const size_t before = resident_bytes();
    for (size_t i = 0; i < COUNT(held); i++)
        free(held[i]);
    rtgc_collect();
    ok(resident_bytes() + 40 * MIB < before, "a smaller block's pages go if pointers to it stay");
}

static void protected_block(void)
{
    char *block = memalign(PAGE, 4 * PAGE);
    memset(block, 1, 4 * PAGE);
    must(mprotect(block, PAGE, PROT_NONE) == 0);
    free(block);
    ok(filled_with(block, 0, 4 * PAGE), "a block with a guard page can be freed, and is cleared");
}

static void stays_small(void)
{
    /* Leaks that are kept are in it already. */
    const size_t before = peak_resident_bytes();
    churn(200, 512 * MIB, NULL);
    const size_t growth = peak_resident_bytes() - before;
    ok(growth < 120 * MIB, "512 MiB pass through %zu MiB, on top of %zu", growth / MIB, before / MIB);
}

static void hide_a_holder(void)
{
    char **holder = malloc(sizeof *holder);
    free(*holder = filled(3 * MIB));
    inverted = ~(uintptr_t)holder;
}

static void with_leaks_kept(void)
{
    hide(hide_a_holder);
    rtgc_collect();
    rtgc_collect();
    ok(rtgc_stat("released_bytes") < MIB, "a pointer in a kept leak counts");
    stays_small();
    is(rtgc_stat("reclaimed_bytes"), 0, "no leak is reclaimed");
}

static void hide_a_block(void)
{
    inverted = ~(uintptr_t)filled(100);
}

static void with_hidden_pointers(void)
{
    hide(hide_a_block);
    leak_until_first_cycle();
    must(freopen("/dev/null", "w", stderr));
    free((void *)~inverted);
    is(rtgc_stat("hidden_pointers"), 1, "the hidden pointer is noticed");
    const uint64_t reclaimed = rtgc_stat("reclaimed_bytes");
    leak(MIB);
    stays_small();
    is(rtgc_stat("reclaimed_bytes"), reclaimed, "leaks are kept from then on");
}

static void without_cycles(void)
{
    struct sock_filter allow = BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW);
    must(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0);
    must(prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &(struct sock_fprog){1, &allow}) == 0);
    free(dangling[0] = filled(200));
    is(churn(200, 256 * MIB, dangling[0]), 0, "where no cycle can run, nothing is used again");
    ok(peak_resident_bytes() < 64 * MIB, "but the pages go back");
}

int main(int argc, char **argv)
{
    static const struct test_case cases[] = {
        {"aliases", never_aliases, safe},
        {"reuse", reuses_when_forgotten, safe},
        {"double-free", double_free, safe},
        {"realloc", realloc_leaves_no_alias, safe},
        {"large", large_gives_up_pages, safe},
        {"held", held_gives_up_pages, safe},
        {"protected", protected_block, safe},
        {"footprint", stays_small, safe},
        {"keep", with_leaks_kept, safe_keeping_leaks},
        {"hidden", with_hidden_pointers, safe},
        {"no-cycles", without_cycles, safe},
    };
    return run_cases(argv, cases, COUNT(cases));
}
