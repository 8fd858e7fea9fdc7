/* mimalloc serves when it is asked for and when our heap cannot be had. Blocks of both allocators mix freely. */
#include "hazard.h"

#include <malloc.h>

static bool family_works(void)
{
    bool good = true;
    for (size_t size = 1; size < 8 * MIB; size *= 7) {
        void *blocks[] = {malloc(size), calloc(size, 1), memalign(256, size), aligned_alloc(PAGE, size), valloc(size)};
        good &= filled_with(blocks[1], 0, size) && (uintptr_t)blocks[2] % 256 == 0 && (uintptr_t)blocks[3] % PAGE == 0;
        for (size_t i = 0; i < COUNT(blocks); i++) {
            good &= malloc_usable_size(blocks[i]) >= size && (uintptr_t)blocks[i] % 16 == 0;
            void *larger = realloc(memset(blocks[i], 8, size), 3 * size);
            good &= filled_with(larger, 8, size);
            free(larger);
        }
    }
    volatile size_t impossible = SIZE_MAX / 2;
    errno = 0;
    return good && !malloc(impossible) && errno == ENOMEM && !realloc(malloc(1), 0);
}

static void serves(void)
{
    ok(family_works(), "the malloc family works");
    ok(backend_is("mimalloc"), "the statistics name mimalloc (%s)", rtgc_stat_text("backend"));
    ok(rtgc_stat("fallback_allocations") > 0, "and count its allocations");
    plain_canary();
    leak_and_check_kept();
    is(rtgc_stat("reclaimed_bytes"), 0, "nothing is reclaimed");
}

static void ask_for_it(void)
{
    putenv("RTGC_BACKEND=mimalloc");
}

/* Refuses every mapping at a chosen address, as a kernel does when the address is taken. */
static void refuse_our_address(void)
{
    refuse_syscall_if(SYS_mmap, 3, MAP_FIXED_NOREPLACE, MAP_FIXED_NOREPLACE, EEXIST);
}

static void no_heap(void)
{
    serves();
    ok(*rtgc_stat_text("backend_reason"), "the statistics say why (%s)", rtgc_stat_text("backend_reason"));
}

enum { OURS = 64 };
static void *ours[OURS], *volatile ballast[4096];
static void **volatile theirs;

static void hide_in_theirs(void)
{
    *theirs = ours[0];
    ours[0] = NULL;
}

static void hide_first(void)
{
    ours[0] = canary("in a block of the fallback's");
}

/* Maps a page just beyond the heap's end, and hides a canary there. */
static void wall(void)
{
    void **page = MAP_FAILED;
    for (uintptr_t at = (uintptr_t)ours[1] & -PAGE; page == MAP_FAILED; at += PAGE)
        page = mmap((void *)at, PAGE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED_NOREPLACE, -1, 0);
    *page = canary("in the mapping that is in the heap's way");
}

static void mixed(void)
{
    hide(hide_first);
    for (int i = 1; i < OURS; i++)
        ours[i] = memset(malloc(i * KIB), i, i * KIB);
    warm_up();
    hide(wall);
    size_t count = 0;
    while (rtgc_stat("fallback_allocations") == 0 && count < COUNT(ballast))
        must(theirs = ballast[count++] = malloc(256 * KIB));
    ok(rtgc_stat("fallback_allocations") > 0, "when our heap cannot grow, the fallback serves");
    hide(hide_in_theirs);

    bool intact = true;
    for (int i = 1; i < OURS; i++) {
        must(ours[i] = realloc(ours[i], MIB));
        intact &= filled_with(ours[i], i, i * KIB);
    }
    ok(intact && family_works(), "our blocks are reallocated into the fallback's");
    for (size_t i = 0; i + 1 < count; i++)
        free(ballast[i]);
    for (int i = 1; i < OURS; i++) {
        must(ours[i] = realloc(ours[i], i * KIB));
        intact &= filled_with(ours[i], i, i * KIB);
        free(ours[i]);
    }
    ok(intact, "and back, and both kinds are freed");
    uint64_t before = rtgc_stat("reclaimed_bytes");
    leak_and_check_kept();
    ok(rtgc_stat("reclaimed_bytes") > before, "leaks in our heap are still reclaimed");
}

int main(int argc, char **argv)
{
    const struct test_case cases[] = {
        {"asked-for", serves, ask_for_it}, {"no-heap", no_heap, refuse_our_address}, {"mixed", mixed}};
    return run_cases(argv, cases, COUNT(cases));
}
