/* A delayed thread sleeps, rather than spins, whenever its processor or its processor time may be needed. */
#include "support.h"

#include "core/os/limits.h"
#include "core/pacing/throttle.h"

#include <sched.h>
#include <sys/mount.h>
#include <sys/resource.h>

enum { DELAYS = 20 };

static long sleeps(void)
{
    struct rusage usage;
    must(getrusage(RUSAGE_THREAD, &usage) == 0);
    return usage.ru_nvcsw;
}

static void sleeps_out_delays(const char *why)
{
    ok(!throttle_review(), "threads do not spin %s", why);
    const long before = sleeps();
    for (int i = 0; i < DELAYS; i++)
        throttle(500 * MICROSECOND);
    ok(sleeps() > before, "they sleep");
    is(rtgc_stat("throttles"), DELAYS, "each delay is counted");
    ok(rtgc_stat("throttle_ns") >= 500 * MICROSECOND * DELAYS, "and lasts its time");
}

static void one_processor(void)
{
    cpu_set_t one = {0};
    CPU_SET(sched_getcpu(), &one);
    must(sched_setaffinity(0, sizeof one, &one) == 0);
    sleeps_out_delays("on one processor");
}

static bool mock_quota(const char *version2, const char *version1)
{
    if (!enter_mount_namespace() || mount("mock", "/sys/fs/cgroup", "tmpfs", 0, NULL) != 0) {
        skip("mount namespaces");
        return false;
    }
    write_file("/sys/fs/cgroup", "cpu.max", version2);
    write_file("/sys/fs/cgroup/cpu", "cpu.cfs_quota_us", version1);
    return true;
}

static void quota(void)
{
    if (!mock_quota("50000 100000\n", "50000\n"))
        return;
    ok(limits_have_processor_quota(), "a cgroup's quota is seen");
    sleeps_out_delays("under it");
}

static void no_quota(void)
{
    if (mock_quota("max 100000\n", "-1\n"))
        ok(!limits_have_processor_quota(), "a cgroup's want of one is not taken for one");
}

static void no_cycles(void)
{
    unsetenv("RTGC_STRESS");
}

int main(int argc, char **argv)
{
    static const struct test_case cases[] = {
        {"one-processor", one_processor, no_cycles},
        {"quota", quota, no_cycles},
        {"no-quota", no_quota, no_cycles},
    };
    return run_cases(argv, cases, COUNT(cases));
}
