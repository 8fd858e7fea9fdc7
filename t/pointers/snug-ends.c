/* A block that fills its cell is kept by a pointer to its end, which is also the start of the next cell. That rule must
 * not hide a leak for long. */
#include "hazard.h"

#include <malloc.h>

enum { HELD = 300, FILLER = 'f', KEPT = 'k' };

static const size_t sizes[] = {16, 64, 1024, 4096, 32768};
static char *volatile ends[COUNT(sizes)][HELD];
static int channel[2];

/* Asks for the size until it is given without a byte to spare. */
static void make_snug(size_t size)
{
    void **last = NULL;
    for (size_t bytes = 0; !last || malloc_usable_size(last) != size; bytes += size) {
        must(bytes < 32 * MIB);
        void **block = malloc(size);
        *block = last;
        last = block;
    }
    for (void **next; last; last = next) {
        next = *last;
        *last = NULL;
        free(last);
    }
}

static size_t held_of(size_t size)
{
    return size > PAGE ? 50 : HELD;
}

/* One site, so that the blocks are condemned if they are overlooked. */
static __attribute__((noinline)) char *filled(size_t size, int byte)
{
    char *block = malloc(size);
    must(block);
    return memset(block, byte, size);
}

static __attribute__((noinline)) void allocate_row(size_t size, char **row, size_t count)
{
    for (size_t i = 0; i < count; i++)
        row[i] = filled(size, FILLER);
}

/* The next cell is free, leaked or kept in the same way, or is beyond the span's last. */
static void hold_by_ends(void)
{
    char *in_flight = filled(64, KEPT) + 64, *next;
    while ((next = filled(64, KEPT)) != in_flight)
        in_flight = next + 64;
    for (size_t kind = 0; kind < COUNT(sizes); kind++) {
        const size_t size = sizes[kind], held = held_of(size);
        char *row[2 * HELD];
        allocate_row(size, row, 2 * held);
        for (size_t i = 0; i < held; i++) {
            char *block = row[i < held / 2 ? 2 * i : held / 2 + i];
            must(malloc_usable_size(block) == size);
            ends[kind][i] = (char *)memset(block, KEPT, size) + size;
            if (i < held / 4)
                free(row[2 * i + 1]);
        }
    }
    must(write(channel[1], &in_flight, sizeof in_flight) == sizeof in_flight);
    free(next);
}

static void leak_each_size(size_t bytes)
{
    for (size_t kind = 0; kind < COUNT(sizes); kind++)
        for (size_t done = 0; done < bytes; done += 100 * sizes[kind]) {
            char *row[100];
            allocate_row(sizes[kind], row, COUNT(row));
        }
}

static void ends_keep_blocks(void)
{
    must(pipe(channel) == 0);
    for (size_t kind = 0; kind < COUNT(sizes); kind++)
        make_snug(sizes[kind]);
    hide(hold_by_ends);
    rtgc_collect();
    for (int round = 0; round < 60 && (round < 2 || rtgc_stat("reclaimed_bytes") < 8 * MIB); round++) {
        leak_each_size(MIB);
        scrub();
        rtgc_collect();
    }
    /* A cell that has been reclaimed by mistake is poisoned under stress, and is otherwise overwritten here. */
    leak_each_size(4 * MIB);
    ok(rtgc_stat("reclaimed_bytes") >= 8 * MIB, "the leaks are reclaimed");
    size_t lost = 0;
    for (size_t kind = 0; kind < COUNT(sizes); kind++)
        for (size_t i = 0; i < held_of(sizes[kind]); i++)
            lost += !filled_with(ends[kind][i] - sizes[kind], KEPT, sizes[kind]);
    is(lost, 0, "blocks that are held by their ends are intact");
    char *end;
    must(read(channel[0], &end, sizeof end) == sizeof end);
    ok(filled_with(end - 64, KEPT, 64), "so is one whose end was in a pipe");
    /* This aborts if a cell is free. */
    for (size_t kind = 0; kind < COUNT(sizes); kind++)
        for (size_t i = 0; i < held_of(sizes[kind]); i++)
            free(ends[kind][i] - sizes[kind]);
    free(end - 64);
    is(rtgc_stat("hidden_pointers"), 0, "and none of them seemed unreachable");
}

static void *volatile newest;

/* Each lost block is followed by one that stays. */
static void lose_every_other(size_t bytes)
{
    for (size_t done = 0; done < bytes; done += 128) {
        must(calloc(1, 128));
        void **kept = calloc(1, 128);
        *kept = newest;
        newest = kept;
    }
}

/* The cycles are asked for, so there is no survey unless the snug cells ask for one. */
static void hidden_leak(void)
{
    warm_up();
    make_snug(128);
    size_t rounds = 0;
    do {
        lose_every_other(MIB);
        rtgc_collect();
    } while (++rounds < 8 && malloc_usable_size(newest) == 128);
    ok(rounds < 8, "a size whose leak is hidden stops being snug (after %zu MiB)", 2 * rounds);
    const uint64_t before = rtgc_stat("reclaimed_bytes");
    lose_every_other(4 * MIB);
    scrub();
    rtgc_collect();
    ok(rtgc_stat("reclaimed_bytes") - before > 3 * MIB, "from then on its leak is reclaimed");
}

static void calm(void)
{
    unsetenv("RTGC_STRESS");
}

static void stressed(void)
{
    setenv("RTGC_STRESS", "1", 1);
    setenv("RTGC_VERIFY", "1", 1);
}

static void on_fork(void)
{
    stressed();
    setenv("RTGC_BACKEND", "fork", 1);
}

static void on_stop(void)
{
    calm();
    setenv("RTGC_BACKEND", "stop", 1);
}

static void by_verdict(void)
{
    calm();
    setenv("RTGC_LEAKS", "auto", 1);
}

int main(int argc, char **argv)
{
    static const struct test_case cases[] = {{"stress", ends_keep_blocks, stressed},
                                             {"fork", ends_keep_blocks, on_fork},
                                             {"stop", ends_keep_blocks, on_stop},
                                             {"verdict", ends_keep_blocks, by_verdict},
                                             {"hidden-leak", hidden_leak, calm}};
    return run_cases(argv, cases, COUNT(cases));
}
