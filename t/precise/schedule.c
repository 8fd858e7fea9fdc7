/* Who does the collector's work when allocation is fast, and who never does. */
#include "typed.h"

#include <dirent.h>
#include <sched.h>
#include <sys/resource.h>

typedef struct tree {
    struct tree *left, *right;
} tree;
RTGC_TYPE(tree_type, tree, left, right);

static tree *grow(int depth)
{
    tree *node = rtgc_new(&tree_type);
    if (depth > 0) {
        rtgc_store(node, left, grow(depth - 1));
        rtgc_store(node, right, grow(depth - 1));
    }
    return node;
}

static long count(const tree *node)
{
    return node ? 1 + count(node->left) + count(node->right) : 0;
}

static void one_processor(void)
{
    cpu_set_t one;
    CPU_ZERO(&one);
    CPU_SET(sched_getcpu(), &one);
    must(sched_setaffinity(0, sizeof one, &one) == 0);
    calm();
}

static void slack(void)
{
    one_processor();
    setenv("RTGC_SCHEDULE", "slack", 1);
}

static void threads_help(void)
{
    const tree *lasting = grow(20);
    churn(&tree_type, 512 * MIB / sizeof(tree));
    ok(rtgc_stat("assists") > 0 && rtgc_stat("assist_ns") > 0, "a thread that outruns the collector helps it");
    ok(rtgc_stat("peak_heap_bytes") < 256 * MIB, "and the heap stays bounded");
    is(count(lasting), (2 << 20) - 1, "with nothing lost");

    /* The collector has left the tracing to this thread, which now neither helps nor gives up the processor. */
    const uint64_t reclaimed = rtgc_stat("typed_reclaimed_bytes");
    uint64_t cycles;
    do {
        churn(&tree_type, MIB / sizeof(tree));
        cycles = rtgc_stat("precise_cycles");
    } while (strcmp(rtgc_stat_text("precise_phase"), "marking") != 0);
    while (rtgc_stat("precise_cycles") == cycles)
        continue;
    ok(rtgc_stat("typed_reclaimed_bytes") > reclaimed && count(lasting) == (2 << 20) - 1,
       "a cycle also ends if the thread stops allocating");
}

static bool others_are_ordinary(void)
{
    int others = 0, ordinary = 0;
    DIR *tasks = opendir("/proc/self/task");
    for (struct dirent *entry; (entry = readdir(tasks));) {
        const pid_t tid = atoi(entry->d_name);
        others += tid && tid != gettid();
        ordinary += tid && sched_getscheduler(tid) == SCHED_OTHER;
    }
    closedir(tasks);
    return others > 0 && ordinary == others;
}

static long waits(void)
{
    struct rusage usage;
    getrusage(RUSAGE_THREAD, &usage);
    return usage.ru_nvcsw;
}

static void real_time_thread(void)
{
    if (sched_setscheduler(0, SCHED_FIFO, &(struct sched_param){.sched_priority = 1}) != 0) {
        skip("right to SCHED_FIFO for this user");
        return;
    }
    const tree *lasting = grow(17);
    long lost = 0;
    /* It leaves as much slack as the collector needs, and none in the middle of a period. */
    for (int period = 0; period < 200; period++) {
        lost += count(grow(13)) != (2 << 13) - 1;
        free(malloc(1000));
        sleep_us(1000);
    }
    ok(others_are_ordinary(), "the collector does not inherit the priority of the thread that started it");
    ok(rtgc_stat("typed_reclaimed_bytes") > 16 * MIB, "it works in the slack");
    ok(lost == 0 && count(lasting) == (2 << 17) - 1, "and loses nothing");

    rtgc_collect();
    const uint64_t assists = rtgc_stat("assists"), pauses = rtgc_stat("pauses");
    churn(&tree_type, 7 * MIB / sizeof(tree));
    sleep_us(200);
    const long waits_before = waits();
    churn(&tree_type, 3 * MIB / sizeof(tree));
    is(rtgc_stat("assists"), assists, "a burst in the middle of a cycle does none of its work");
    ok(waits() - waits_before <= 1, "and does not wait for it");
    leak(64 * MIB);
    sleep_us(50000);
    is(rtgc_stat("pauses"), pauses, "nor is it held for a conservative cycle");
}

int main(int argc, char **argv)
{
    static const struct test_case cases[] = {
        {"concurrent", threads_help, one_processor},
        {"slack", real_time_thread, slack},
    };
    return run_cases(argv, cases, COUNT(cases));
}
