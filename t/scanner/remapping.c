/* mremap does what it would without the collector, whose tracking splits mappings. */
#include "hazard.h"

#define BYTES (64 * PAGE)
#define KEEP_SOURCE 4

static int failures, rounds;

static bool is_mapped(const char *page)
{
    return msync((void *)page, PAGE, MS_ASYNC) == 0;
}

/* Parts that get their first pages while they differ are never joined again. Tracking does this by chance. */
static char *split_for_good(void)
{
    static char *start = (char *)0x500000000000;
    start += GIB;
    must(mmap(start, BYTES, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0) == start);
    must(madvise(start + BYTES / 4, BYTES / 4, MADV_DONTDUMP) == 0);
    memset(start, 7, BYTES);
    must(madvise(start + BYTES / 4, BYTES / 4, MADV_DODUMP) == 0);
    must(raw_syscall(SYS_mremap, (long)start, BYTES, BYTES + PAGE, 0, 0, 0) == -EFAULT);
    return start;
}

static void block_growth(char *start)
{
    must(mmap(start + BYTES, PAGE, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED, -1, 0) != MAP_FAILED);
}

static bool holds(const char *start, size_t old_bytes, size_t bytes)
{
    return start != MAP_FAILED && filled_with(start, 7, old_bytes) &&
           filled_with(start + old_bytes, 0, bytes - old_bytes);
}

static void forms(void)
{
    warm_up();
    if (!backend_is("uffd"))
        return skip("tracking in use");
    char *start = split_for_good();
    ok(mremap(start, BYTES, 2 * BYTES, 0) == start && holds(start, BYTES, 2 * BYTES), "a split mapping grows in place");
    block_growth(start = split_for_good());
    ok(mremap(start, BYTES, 2 * BYTES, 0) == MAP_FAILED && errno == ENOMEM, "or fails for want of room");
    ok(mremap(start, BYTES, (size_t)1 << 46, MREMAP_MAYMOVE) == MAP_FAILED && errno == ENOMEM &&
           holds(start, BYTES, BYTES),
       "stays whole if the growth is refused");
    char *moved = mremap(start, BYTES, 2 * BYTES, MREMAP_MAYMOVE);
    ok(holds(moved, BYTES, 2 * BYTES) && !is_mapped(start), "moves and grows");
    char *target = map_private(BYTES);
    ok(mremap(moved, 2 * BYTES, BYTES / 2, MREMAP_MAYMOVE | MREMAP_FIXED, target) == target &&
           holds(target, BYTES / 2, BYTES) && !is_mapped(moved + BYTES),
       "shrinks to a given place");
    moved = mremap(start = split_for_good(), BYTES, BYTES, MREMAP_MAYMOVE | KEEP_SOURCE, NULL);
    ok(holds(moved, BYTES, BYTES) && filled_with(start, 0, BYTES), "and leaves its source mapped if asked");

    must(mprotect(start = split_for_good(), PAGE, PROT_READ) == 0);
    ok(mremap(start, BYTES, 2 * BYTES, MREMAP_MAYMOVE) == MAP_FAILED && errno == EFAULT, "unlike mappings are refused");
    must(munmap((start = split_for_good()) + PAGE, PAGE) == 0);
    ok(mremap(start, BYTES, 2 * BYTES, MREMAP_MAYMOVE) == MAP_FAILED && errno == EFAULT, "and so is a gap");
}

static void stress(void)
{
    putenv("RTGC_STRESS=1");
}

static void grow_fresh_mapping(void)
{
    static uint64_t random;
    const size_t bytes = (32 + next_random(&random) % 200) * PAGE;
    char *start = map_private(bytes);
    sleep_us(next_random(&random) % 200);
    char *grown = mremap(memset(start, 7, bytes), bytes, 2 * bytes, MREMAP_MAYMOVE);
    failures += !holds(grown, bytes, 2 * bytes);
    munmap(grown, 2 * bytes);
    rounds++;
}

/* Its front is mapped afresh, so that tracking begins in the middle. */
static void move_to_and_fro(void)
{
    static char *places[2] = {(char *)0x500000000000, (char *)0x500040000000};
    rounds++;
    char *from = places[rounds % 2], *to = places[1 - rounds % 2];
    const size_t fresh = rounds == 1 ? 16 * MIB : PAGE;
    sleep_us(2000);
    must(mmap(from, fresh, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED, -1, 0) == from);
    memset(from, 7, fresh);
    must(mremap(from, 16 * MIB, 16 * MIB, MREMAP_MAYMOVE | MREMAP_FIXED, to) == to);
    failures += !holds(to, 16 * MIB, 16 * MIB) || is_mapped(from) || is_mapped(from + 16 * MIB - PAGE);
}

static void during_cycles(void (*step)(void))
{
    plain_canary();
    meanwhile(step);
    leak_and_check();
    ok(failures == 0, "all %d calls succeed (%d do not)", rounds, failures);
}

static void grows(void)
{
    during_cycles(grow_fresh_mapping);
}

static void moves(void)
{
    during_cycles(move_to_and_fro);
}

int main(int argc, char **argv)
{
    const struct test_case cases[] = {{"forms", forms}, {"grows", grows, stress}, {"moves", moves, stress}};
    return run_cases(argv, cases, COUNT(cases));
}
