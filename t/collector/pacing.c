/* Cycles follow net growth: a tidy program pays almost nothing, and a short one never gets a thread. */
#include "hazard.h"

static void tidy(void)
{
    static void *blocks[1000];
    for (size_t i = 0; i < GIB / 1000; i++) {
        free(blocks[i % COUNT(blocks)]);
        blocks[i % COUNT(blocks)] = malloc(1000);
    }
    is(rtgc_stat("cycles"), 0, "a program that frees the 1 GiB it allocates gets no cycle");
    is(proc_number("/proc/self/status", "Threads:"), 1, "and no collector thread");
}

static void growing(void)
{
    static void *volatile list;
    for (size_t i = 0; i < 256 * MIB / 1000; i++) {
        void **block = malloc(1000);
        *block = list;
        list = block;
    }
    ok(rtgc_stat("cycles") <= 12, "cycles back off while they find nothing (%lu)", rtgc_stat("cycles"));
    list = NULL;
    scrub();
    leak(1536 * MIB);
    ok(peak_resident_bytes() < GIB, "and come back when it starts to leak (%zu MiB)", peak_resident_bytes() / MIB);
}

static void *volatile kept;

static void *leak_share(void *unused)
{
    leak(128 * MIB);
    return unused;
}

static void many_leakers(void)
{
    kept = canary("in a global");
    pthread_t threads[6];
    for (size_t i = 0; i < COUNT(threads); i++)
        threads[i] = start_thread(leak_share, NULL);
    for (size_t i = 0; i < COUNT(threads); i++)
        join_thread(threads[i]);
    ok(peak_resident_bytes() < 384 * MIB, "six threads cannot outrun the collector (%zu MiB)",
       peak_resident_bytes() / MIB);
    ok(canary_intact(kept), "live data is intact");
}

static void *spin(void *unused)
{
    static volatile int never;
    spin_holding_canary(&never);
    return unused;
}

static void impossible_budget(void)
{
    start_thread(spin, NULL);
    wait_for_spinner();
    plain_canary();
    leak_and_check();
    ok(rtgc_stat("throttles") > 0, "the slowing of the leaking thread is counted");

    /* So many mappings make the dirty-page query long enough for the held thread to notice. */
    char *pages = map_private(10000 * PAGE);
    for (int i = 0; i < 10000; i += 2)
        must(mprotect(pages + i * PAGE, PAGE, PROT_NONE) == 0);
    for (int i = 0; backend_is("uffd") && i < 20 && !rtgc_stat("budget_widenings"); i++)
        rtgc_collect();
    ok(!backend_is("uffd") || rtgc_stat("budget_widenings") > 0, "so is the widening of the budget");
}

static void idle_at_limit(void)
{
    static void *volatile list;
    leak(3 * MIB);
    for (size_t i = 0; i < 86 * MIB / 1000; i++) {
        void **block = malloc(1000);
        must(block);
        *block = list;
        list = block;
    }
    rtgc_collect();
    const uint64_t cycles = rtgc_stat("cycles");
    sleep_us(500000);
    ok(rtgc_stat("kept_bytes") > MIB, "garbage is being kept");
    ok(rtgc_stat("cycles") <= cycles + 2, "which starts no cycles in a program that sleeps near its limit (%lu)",
       rtgc_stat("cycles") - cycles);
}

static void default_with_limit(void)
{
    unsetenv("RTGC_STRESS");
    putenv("RTGC_LEAKS=auto");
    putenv("RTGC_HEAP_MAX=100M");
}

static void tiny_budget(void)
{
    unsetenv("RTGC_STRESS");
    putenv("RTGC_PAUSE=1us");
}

static void no_stress(void)
{
    unsetenv("RTGC_STRESS");
}

int main(int argc, char **argv)
{
    const struct test_case cases[] = {{"tidy", tidy, no_stress},
                                      {"growing", growing, no_stress},
                                      {"many-leakers", many_leakers},
                                      {"idle-at-limit", idle_at_limit, default_with_limit},
                                      {"impossible-budget", impossible_budget, tiny_budget}};
    return run_cases(argv, cases, COUNT(cases));
}
