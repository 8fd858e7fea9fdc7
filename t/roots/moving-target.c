/* The only pointer to a block keeps moving between all kinds of memory while cycles run. */
#include "hazard.h"

#include <fcntl.h>

enum { PLACES = 9, CANARIES = 24, SPACING = 520 };
#define BYTES (32 * PAGE)

static void *in_data[BYTES / sizeof(void *)];
static void **places[PLACES];
static int where[CANARIES];
static uint64_t random_state;

static void **slot(int index)
{
    return places[where[index]] + index * SPACING;
}

static void **map(int flags, int file)
{
    void *start = mmap(NULL, BYTES, PROT_READ | PROT_WRITE, flags, file, 0);
    must(start != MAP_FAILED);
    return start;
}

static void **share_a_block(void)
{
    void *block = aligned_alloc(PAGE, BYTES);
    must(mmap(block, BYTES, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS | MAP_FIXED, -1, 0) == block);
    return block;
}

static void hide_all(void)
{
    for (int i = 0; i < CANARIES; i++)
        *slot(i) = canary("moving pointer %d", i);
}

static void move_one(void)
{
    uint64_t random = next_random(&random_state);
    int index = random % CANARIES;
    void **from = slot(index), *pointer = *from;
    *from = NULL;
    where[index] = (random >> 8) % PLACES;
    *slot(index) = pointer;
}

/* Gives the last place a new address, which also loses its registration with userfaultfd. */
static void remap(void)
{
    places[PLACES - 1] = mremap(places[PLACES - 1], BYTES, BYTES, MREMAP_MAYMOVE | MREMAP_FIXED, map_private(BYTES));
    must(places[PLACES - 1] != MAP_FAILED);
}

static void reallocate(void)
{
    void **fresh = malloc(BYTES);
    memcpy(fresh, places[1], BYTES);
    memset(places[1], 0, BYTES);
    free(places[1]);
    places[1] = fresh;
}

static void step(void)
{
    for (int i = 0; i < 50; i++)
        move_one();
    remap();
    reallocate();
    scrub();
    sleep_us(50);
}

int main(void)
{
    random_state = test_seed();
    void **all[PLACES] = {in_data,
                          calloc(1, BYTES),
                          map(MAP_PRIVATE | MAP_ANONYMOUS, -1),
                          map(MAP_SHARED | MAP_ANONYMOUS, -1),
                          map(MAP_PRIVATE, temporary_file(BYTES)),
                          map(MAP_SHARED, temporary_file(BYTES)),
                          map(MAP_PRIVATE | MAP_ANONYMOUS, -1),
                          share_a_block(),
                          map(MAP_PRIVATE | MAP_ANONYMOUS, -1)};
    memcpy(places, all, sizeof all);
    must(madvise(places[6], BYTES, MADV_DONTFORK) == 0);
    hide(hide_all);
    meanwhile(step);
    leak_and_check();
    return done_testing();
}
