/* A server that changes its ids for each request, and so sends the collector away, still has its leaks reclaimed. */
#include "hazard.h"

#include <sched.h>

static void **volatile list;

/* A trace of this outlasts many requests. */
static void prepare(void)
{
    for (int i = 0; i < 500000; i++) {
        void **node = malloc(56);
        *node = list;
        list = node;
    }
    plain_canary();
}

static void switch_ids(void)
{
    must(seteuid(geteuid()) == 0);
}

static void leave_folder(void)
{
    must(unshare(CLONE_FS) == 0 || errno == EPERM);
}

static void ids(void)
{
    prepare();
    meanwhile(switch_ids);
    leak_and_check();
}

static void ids_in_two_threads(void)
{
    prepare();
    meanwhile(switch_ids);
    meanwhile(switch_ids);
    leak_and_check();
}

static void namespaces(void)
{
    prepare();
    meanwhile(leave_folder);
    leak_and_check();
}

static void small_heap(void)
{
    for (int i = 0; i < 100; i++)
        switch_ids();
    is(proc_number("/proc/self/status", "Threads:"), 1, "a program with a small heap gets no collector for it");
}

int main(int argc, char **argv)
{
    const struct test_case cases[] = {
        {"seteuid", ids}, {"two-threads", ids_in_two_threads}, {"unshare", namespaces}, {"small-heap", small_heap}};
    return run_cases(argv, cases, COUNT(cases));
}
