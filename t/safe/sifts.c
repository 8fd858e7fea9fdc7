/* The cycles that frees bring on find a dangling pointer wherever it is, release the other blocks, and leave leaks to
 * the ordinary cycles. */
#include "hazard.h"

enum { BLOCK = 200, DANGLING = 64, SIFTS = 12, BALLAST = 6000, BALLAST_BYTES = 4000 };

/* The freed blocks that are being pointed to, by inverted address. */
static uintptr_t freed[DANGLING];
static size_t freed_count, aliases;
static char **ballast;
static char *volatile in_data[DANGLING];

static void safe(void)
{
    setenv("RTGC_FREE", "safe", 1);
    unsetenv("RTGC_STRESS");
}

static char *dangling(void)
{
    char *block = malloc(BLOCK);
    freed[freed_count++] = ~(uintptr_t)block;
    free(block);
    return block;
}

/* Too much to be read in a pause. */
static void add_ballast(void)
{
    ballast = malloc(BALLAST * sizeof *ballast);
    for (size_t i = 0; i < BALLAST; i++)
        ballast[i] = memset(malloc(BALLAST_BYTES), 0, BALLAST_BYTES);
}

static void allocate_and_free(void)
{
    char *block = malloc(BLOCK);
    const uintptr_t inverted = disguised(block);
    for (size_t i = 0; i < freed_count; i++)
        aliases += freed[i] == inverted;
    free(block);
}

static void sift(uint64_t count, void (*step)(void))
{
    for (const uint64_t last = rtgc_stat("sifts") + count; rtgc_stat("sifts") < last;)
        for (int i = 0; i < 100; i++) {
            allocate_and_free();
            if (step && i % 10 == 0)
                step();
        }
}

static void check_sifts(void)
{
    is(aliases, 0, "no new block lies under a dangling pointer");
    ok(rtgc_stat("released_bytes") > 32 * MIB, "the other freed blocks were released");
    is(rtgc_stat("cycles"), rtgc_stat("sifts"), "by sifts alone");
}

static uintptr_t unreachable;

static void hide_everywhere(void)
{
    in_data[0] = dangling();
    in_data[1] = dangling() + BLOCK;
    in_data[2] = (char *)((uintptr_t)dangling() | 0xabcdUL << 48);
    memcpy(ballast[BALLAST / 2] + 13, &(char *){dangling()}, 6);
    *(char **)(in_data[3] = malloc(BLOCK)) = dangling();
    *(char **)(in_data[4] = malloc(MIB)) = dangling();
    *(char **)map_private(PAGE) = dangling();
    *(char **)mmap(NULL, PAGE, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0) = dangling();
    char **holder = malloc(BLOCK);
    *holder = dangling();
    unreachable = disguised(holder);
    /* In shared memory over a block: in a page that is mapped here, and in one that is not. */
    const int file = memfd_create("shared", 0);
    char *shared = in_data[5] = aligned_alloc(PAGE, 48 * PAGE);
    must(ftruncate(file, 48 * PAGE) == 0);
    must(mmap(shared, 48 * PAGE, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_FIXED, file, 0) == shared);
    *(char **)shared = dangling();
    char **view = mmap(NULL, PAGE, PROT_READ | PROT_WRITE, MAP_SHARED, file, 40 * PAGE);
    *view = dangling();
    must(munmap(view, PAGE) == 0);
    /* In freed blocks. One of a few pages would lose them, and the pointer with them. */
    static const size_t sizes[] = {16, 200, 3000, MIB};
    for (size_t i = 0; i < COUNT(sizes); i++) {
        char **gone = malloc(sizes[i]);
        free(in_data[freed_count] = (char *)gone);
        *(char *volatile *)gone = dangling();
    }
}

static void found_everywhere(void)
{
    add_ballast();
    hide(hide_everywhere);
    sift(SIFTS, NULL);
    check_sifts();
    is(disguised(*(char **)~unreachable), freed[8], "a block that nothing points to is intact");
    is(rtgc_stat("probation_bytes") + rtgc_stat("reclaimed_bytes"), 0, "and nothing has been taken for a leak");
}

static char **places[DANGLING], **mapped;
static uint64_t random_state;

static void place_all(void)
{
    for (size_t i = 0; i < DANGLING; i++)
        *(places[i] = &mapped[i]) = dangling();
}

static void move_one(void)
{
    const uint64_t random = next_random(&random_state);
    const size_t index = random % DANGLING;
    char **const choices[] = {(char **)ballast[(random >> 8) % BALLAST], (char **)ballast[(random >> 8) % BALLAST],
                              (char **)in_data, mapped};
    char *pointer = *places[index];
    *places[index] = NULL;
    *(places[index] = &choices[(random >> 40) % COUNT(choices)][index]) = pointer;
}

static void found_while_moving(void)
{
    random_state = test_seed();
    mapped = map_private(PAGE);
    hide(place_all);
    add_ballast();
    sift(SIFTS, move_one);
    check_sifts();
}

static void forget_dangling(void)
{
    in_data[0] = dangling();
}

static void released_when_forgotten(void)
{
    hide(forget_dangling);
    sift(3, NULL);
    is(aliases, 0, "a block is held while it is pointed to");
    in_data[0] = NULL;
    scrub();
    for (int i = 0; i < 100 && !aliases; i++)
        sift(1, NULL);
    ok(aliases, "and is used again afterwards");
}

static void self_pointing(void)
{
    for (size_t done = 0; done < 512 * MIB; done += BLOCK) {
        char *volatile *block = malloc(BLOCK);
        free((void *)block);
        *block = (char *)block;
    }
    ok(peak_resident_bytes() < 128 * MIB, "freed blocks that point to themselves go too: the peak is %zu MiB",
       peak_resident_bytes() / MIB);
}

static void free_a_protected_block(void)
{
    char *block = aligned_alloc(PAGE, 4 * PAGE);
    must(mprotect(block, PAGE, PROT_NONE) == 0);
    free(block);
}

/* Each of them is mapped afresh, which takes it out of tracking. */
static void protected_blocks(void)
{
    add_ballast();
    hide(forget_dangling);
    sift(1, NULL);
    const char *backend = rtgc_stat_text("backend");
    sift(3 * SIFTS, free_a_protected_block);
    check_sifts();
    ok(backend_is(backend), "the back end is still %s", backend);
}

static void sparse_block(void)
{
    char *block = in_data[0] = malloc(GIB);
    for (size_t at = 0; at < GIB; at += 2 * MIB)
        block[at] = 1;
    *(char **)(block + GIB / 2) = dangling();
    scrub();
    sift(SIFTS, NULL);
    check_sifts();
    unsigned char mapped_in[4];
    must(mincore(block + GIB / 4 + MIB, sizeof mapped_in * PAGE, mapped_in) == 0);
    ok(!(mapped_in[0] & 1), "the untouched part of a sparse block is not read");
}

static void free_some(void)
{
    for (int i = 0; i < 1000; i++)
        allocate_and_free();
}

static void leaks_go_too(void)
{
    hide(plain_canary);
    sift(2, NULL);
    meanwhile(free_some);
    leak_and_check();
}

int main(int argc, char **argv)
{
    static const struct test_case cases[] = {
        {"everywhere", found_everywhere, safe},
        {"moving", found_while_moving, safe},
        {"forgotten", released_when_forgotten, safe},
        {"self-pointing", self_pointing, safe},
        {"protected", protected_blocks, safe},
        {"sparse", sparse_block, safe},
        {"leaks", leaks_go_too, safe},
    };
    return run_cases(argv, cases, COUNT(cases));
}
