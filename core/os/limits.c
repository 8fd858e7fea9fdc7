#include "core/os/limits.h"

#include "core/os/kernel.h"
#include "core/os/proc.h"
#include "core/text.h"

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
        kernel_call(SYS_sysinfo, &machine) == 0 ? (machine.totalram + machine.totalswap) * machine.mem_unit : SIZE_MAX;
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

static size_t read_cgroup_limit(void)
{
    size_t lowest = SIZE_MAX;
    struct proc_file file;
    proc_open(&file, "/proc/self/cgroup");
    for (const char *line; (line = proc_next_line(&file));) {
        const char *version1 = strstr(line, ":memory:");
        if (version1)
            lowest = min_of(lowest, lowest_on_path("/sys/fs/cgroup/memory", version1 + 8, "memory.limit_in_bytes"));
        else if (text_starts_with(line, "0::"))
            lowest = min_of(lowest, min_of(lowest_on_path("/sys/fs/cgroup", line + 3, "memory.max"),
                                           lowest_on_path("/sys/fs/cgroup", line + 3, "memory.high")));
    }
    proc_close(&file);
    return lowest;
}

static size_t cgroup_limit(void)
{
    static struct {
        size_t limit;
        nanoseconds expires;
    } cache;
    const nanoseconds now = os_now();
    if (now >= cache.expires) {
        cache.limit = read_cgroup_limit();
        cache.expires = now + CGROUP_RECHECK;
    }
    return cache.limit;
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
    return min_of(room_under(cgroup_limit(), "RssAnon:", 0),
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
