/* A program that hides pointers and frees them later is detected and left alone. */
#include "hazard.h"

enum { BLOCKS = 64 };

static uintptr_t hidden[BLOCKS];
static size_t size;
static int log_file;

static void hide_blocks(void)
{
    for (int i = 0; i < BLOCKS; i++)
        hidden[i] = ~(uintptr_t)memset(malloc(size), 7, size);
}

static void hide_more(void)
{
    hidden[0] = ~(uintptr_t)canary("inverted, after the library has stopped");
}

static void detected(void *(*use)(void *))
{
    must((log_file = temporary_file(0)) >= 0);
    int errors = dup(STDERR_FILENO);
    dup2(log_file, STDERR_FILENO);
    hide(hide_blocks);
    leak_until_first_cycle();
    ok(rtgc_stat("probation_bytes") >= 60 * size && rtgc_stat("reclaimed_bytes") == 0,
       "one cycle puts unreachable blocks on probation and frees none");
    bool intact = true;
    for (int i = 0; i < BLOCKS; i++) {
        intact &= filled_with((void *)~hidden[i], 7, size);
        use((void *)~hidden[i]);
    }
    dup2(errors, STDERR_FILENO);
    ok(intact, "they are intact");
    hide(hide_more);
    leak_and_check_stopped("hid");
    is(rtgc_stat("reclaimed_bytes"), 0, "nothing is reclaimed afterwards");

    char text[4096] = "";
    must(pread(log_file, text, sizeof text - 1, 0) >= 0);
    char *said = strstr(text, "hides pointers");
    ok(said && !strstr(said + 1, "hides pointers"), "the library says so once");
}

static void *by_free(void *block)
{
    free(block);
    return NULL;
}

static void *by_remote_free(void *block)
{
    return join_thread(start_thread(by_free, block));
}

static void *by_realloc(void *block)
{
    return realloc(block, size + 1);
}

static void small_free(void)
{
    size = 100;
    detected(by_free);
}

static void large_free(void)
{
    size = 70 * KIB;
    detected(by_free);
}

static void remote_free(void)
{
    size = 100;
    detected(by_remote_free);
}

static void small_realloc(void)
{
    size = 100;
    detected(by_realloc);
}

static void *volatile visible[BLOCKS];

static void seen_again(void)
{
    size = 100;
    hide(hide_blocks);
    leak_until_first_cycle();
    for (int i = 0; i < BLOCKS; i++)
        visible[i] = (void *)~hidden[i];
    rtgc_collect();
    leak(64 * MIB);
    bool intact = true;
    for (int i = 0; i < BLOCKS; i++)
        intact &= filled_with(visible[i], 7, size);
    ok(intact, "a block on probation whose pointer comes back is kept");
}

static void paced(void)
{
    unsetenv("RTGC_STRESS");
}

int main(int argc, char **argv)
{
    const struct test_case cases[] = {{"free", small_free, paced},
                                      {"large-free", large_free, paced},
                                      {"remote-free", remote_free, paced},
                                      {"realloc", small_realloc, paced},
                                      {"seen-again", seen_again, paced}};
    return run_cases(argv, cases, COUNT(cases));
}
