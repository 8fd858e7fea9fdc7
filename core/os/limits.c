#include "core/os/limits.h"

#include "core/base/text.h"
#include "core/os/proc.h"
#include "core/os/vetting.h"

#include <string.h>
#include <sys/resource.h>
#include <sys/sysinfo.h>

/* cgroup v1 writes "no limit" as a number just under 2^63. */
#define UNLIMITED_FROM ((uint64_t)1 << 62)
#define CGROUP_RECHECK (5 * SECOND)

static size_t resource_limit(int resource)
{
    struct rlimit limit = {RLIM_INFINITY, RLIM_INFINITY};
    kernel_call(SYS_getrlimit, resource, &limit);
    return limit.rlim_cur;
}

size_t limits_mappable(void)
{
    struct sysinfo machine = {0};
    const size_t memory =
        kernel_try(SYS_sysinfo, &machine) == 0 ? (machine.totalram + machine.totalswap) * machine.mem_unit : SIZE_MAX;
    return min_of(memory, min_of(resource_limit(RLIMIT_AS), resource_limit(RLIMIT_DATA)));
}

/* The lowest limit on the group or any of its ancestors. */
static size_t lowest_on_path(const char *mount, const char *group, const char *name)
{
    uint64_t lowest = SIZE_MAX;
    for (size_t length = strlen(group) + 1; length-- > 0;) {
        if (group[length] != '/' && group[length] != '\0')
            continue;
        struct text path = {0};
        text_add(&path, "%s%.*s/%s", mount, (int)length, group, name);
        uint64_t limit;
        if (proc_read_number(path.bytes, "", &limit) && limit < UNLIMITED_FROM)
            lowest = min_of(lowest, limit);
    }
    return lowest;
}

struct cgroup_limits {
    size_t memory, processor_time;
};

static void lower(size_t *lowest, const char *mount, const char *group, const char *name)
{
    *lowest = min_of(*lowest, lowest_on_path(mount, group, name));
}

/* A line is "0::GROUP" in version 2, and such as "4:cpu,cpuacct:GROUP" in version 1. */
static struct cgroup_limits read_cgroup_limits(void)
{
    struct cgroup_limits limits = {SIZE_MAX, SIZE_MAX};
    struct proc_file file;
    proc_open(&file, "/proc/self/cgroup");
    for (const char *line; (line = proc_next_line(&file));) {
        const char *group = strchr(line, '/');
        if (!group)
            continue;
        if (text_starts_with(line, "0::")) {
            lower(&limits.memory, "/sys/fs/cgroup", group, "memory.max");
            lower(&limits.memory, "/sys/fs/cgroup", group, "memory.high");
            lower(&limits.processor_time, "/sys/fs/cgroup", group, "cpu.max");
        } else if (strstr(line, ":memory:")) {
            lower(&limits.memory, "/sys/fs/cgroup/memory", group, "memory.limit_in_bytes");
        } else if (strstr(line, ":cpu:") || strstr(line, ":cpu,")) {
            lower(&limits.processor_time, "/sys/fs/cgroup/cpu", group, "cpu.cfs_quota_us");
        }
    }
    proc_close(&file);
    return limits;
}

static struct cgroup_limits cgroup_limits(void)
{
    static struct {
        struct cgroup_limits limits;
        nanoseconds expires;
    } cache;
    const nanoseconds now = os_now();
    if (now >= cache.expires) {
        cache.limits = read_cgroup_limits();
        cache.expires = now + CGROUP_RECHECK;
    }
    return cache.limits;
}

bool limits_have_processor_quota(void)
{
    return cgroup_limits().processor_time != SIZE_MAX;
}

static size_t room_under(size_t limit, const char *usage_label, size_t spare)
{
    uint64_t kibibytes;
    if (limit == SIZE_MAX || !proc_read_number("/proc/thread-self/status", usage_label, &kibibytes))
        return limit;
    return excess(limit, kibibytes * KIB) + spare;
}

size_t limits_room(size_t spare_mapped)
{
    return min_of(room_under(cgroup_limits().memory, "RssAnon:", 0),
                  min_of(room_under(resource_limit(RLIMIT_AS), "VmSize:", spare_mapped),
                         room_under(resource_limit(RLIMIT_DATA), "VmData:", spare_mapped)));
}

size_t limits_resident(void)
{
    uint64_t kibibytes;
    return proc_read_number("/proc/thread-self/status", "RssAnon:", &kibibytes) ? kibibytes * KIB : SIZE_MAX;
}

size_t limits_processors(void)
{
    uint64_t mask[16] = {0};
    kernel_call(SYS_sched_getaffinity, os_pid(), sizeof mask, mask);
    size_t count = 0;
    for (size_t i = 0; i < COUNT_OF(mask); i++)
        count += count_bits(mask[i]);
    return max_of(count, 1);
}
