/* RTGC_STRESS with RTGC_LEAKS=auto convicts small leaks, and heeds all the evidence but the amount. */
#include "hazard.h"

enum { ROUNDS = 16, BLOCKS = 256, BYTES = 1000 };
#define KEY 0x5deece66d1234567u

static uintptr_t secret[ROUNDS * BLOCKS], complemented[ROUNDS * BLOCKS], leaked[ROUNDS * BLOCKS];

static size_t count_intact(const uintptr_t *blocks, size_t count, uintptr_t key)
{
    size_t intact = 0;
    for (size_t i = 0; i < count; i++)
        intact += filled_with((void *)(blocks[i] ^ key), 'x', BYTES);
    return intact;
}

static void grow(void)
{
    for (size_t i = 0; i < ROUNDS * BLOCKS; i++) {
        secret[i] = (uintptr_t)memset(malloc(BYTES), 'x', BYTES) ^ KEY;
        complemented[i] = disguised(memset(malloc(BYTES), 'x', BYTES));
        leaked[i] = (uintptr_t)memset(malloc(BYTES), 'x', BYTES) ^ KEY;
        for (size_t k = i % 8; k < i; k += 8)
            (void)*(volatile char *)(secret[k] ^ KEY);
        if (i % BLOCKS == BLOCKS - 1) {
            scrub();
            rtgc_collect();
        }
    }
    is(count_intact(secret, COUNT(secret), KEY), COUNT(secret), "what the program goes on reading survives");
    is(count_intact(complemented, COUNT(complemented), UINTPTR_MAX), COUNT(complemented), "so does what has an alibi");
}

static void stressed(void)
{
    grow();
    ok(rtgc_stat("convicted_sites") == 1 && rtgc_stat("acquitted_sites") == 2,
       "one site is convicted, and two are acquitted");
    /* Only now, since reading them acquits their site. */
    ok(count_intact(leaked, COUNT(leaked), KEY) < COUNT(leaked) && rtgc_stat("reclaimed_bytes") > MIB,
       "4 MiB of leaks are reclaimed");
}

static void calm(void)
{
    grow();
    is(count_intact(leaked, COUNT(leaked), KEY), COUNT(leaked),
       "4 MiB of leaks stay, though the program asks for cycles");
    ok(rtgc_stat("kept_bytes") > 8 * MIB && rtgc_stat("reclaimed_bytes") == 0, "they count as kept");
}

static void by_default(void)
{
    setenv("RTGC_LEAKS", "auto", 1);
}

static void with_stress(void)
{
    by_default();
    setenv("RTGC_STRESS", "1", 1);
}

int main(int argc, char **argv)
{
    (void)argc;
    const struct test_case cases[] = {{"stressed", stressed, with_stress}, {"calm", calm, by_default}};
    return run_cases(argv, cases, COUNT(cases));
}
