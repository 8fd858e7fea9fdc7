/* RTGC_STRESS overwrites what it reclaims, so that a lost block shows at once. */
#include "hazard.h"

enum { BLOCKS = 100, BYTES = 200, POISON = 0xdb };

static uintptr_t leaked[BLOCKS];
static void *volatile live[BLOCKS];

static void allocate(void)
{
    for (int i = 0; i < BLOCKS; i++) {
        live[i] = memset(malloc(BYTES), 1, BYTES);
        leaked[i] = ~(uintptr_t)memset(malloc(BYTES), 1, BYTES);
    }
}

int main(int argc, char **argv)
{
    with_settings(argv, "RTGC_STRESS=1", NULL);
    hide(allocate);
    rtgc_collect();
    int poisoned = 0, intact = 0;
    for (int i = 0; i < BLOCKS; i++) {
        poisoned += filled_with((char *)~leaked[i] + 16, POISON, BYTES - 16);
        intact += filled_with(live[i], 1, BYTES);
    }
    ok(poisoned >= BLOCKS - 2, "leaked blocks are poisoned (%d of %d)", poisoned, BLOCKS);
    is(intact, BLOCKS, "their live neighbours are not");
    return done_testing();
}
