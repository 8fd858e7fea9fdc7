/* The figures that every case reports: time, memory, checksum and rtgc's statistics. */
#include "worker.h"

#include <dlfcn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>

const struct statistic statistics[STATISTIC_COUNT] = {
    {"cycles", true},      {"surveys", true},          {"precise_cycles", true}, {"reclaimed_bytes", true},
    {"throttle_ns", true}, {"budget_widenings", true}, {"max_pause_ns", false},
};

static struct {
    uint64_t began, began_cpu, checksum;
    bool stopped;
} timing;

static uint64_t nanoseconds(struct timeval time)
{
    return (uint64_t)time.tv_sec * SECOND + (uint64_t)time.tv_usec * MICROSECOND;
}

/* Of every thread, and of the children that have been waited for. */
static uint64_t cpu_time(void)
{
    struct rusage self, children;
    getrusage(RUSAGE_SELF, &self);
    getrusage(RUSAGE_CHILDREN, &children);
    return nanoseconds(self.ru_utime) + nanoseconds(self.ru_stime) + nanoseconds(children.ru_utime) +
           nanoseconds(children.ru_stime);
}

/* The size in a line such as "VmHWM:  1234 kB". */
static size_t size_from_proc(const char *path, const char *key)
{
    FILE *file = fopen(path, "r");
    if (!file)
        bench_fail("cannot read %s", path);
    size_t bytes = 0;
    for (char line[256]; fgets(line, sizeof line, file);)
        if (strncmp(line, key, strlen(key)) == 0)
            bytes = strtoull(line + strlen(key), NULL, 10) * KIB;
    fclose(file);
    return bytes;
}

size_t bench_process_size(const char *key)
{
    return size_from_proc("/proc/self/status", key);
}

void bench_need_memory(size_t bytes)
{
    if (size_from_proc("/proc/meminfo", "MemAvailable:") < bytes)
        bench_skip("needs %zu MiB of memory", bytes / MIB);
}

void bench_report(const char *name, double value)
{
    printf("figure %s %.17g\n", name, value);
}

void bench_checksum(uint64_t result)
{
    uint64_t state = timing.checksum ^ result;
    timing.checksum = bench_random(&state);
}

void bench_start(void)
{
    timing.stopped = false;
    timing.began_cpu = cpu_time();
    timing.began = bench_now();
    stalls_start(timing.began);
}

void bench_stop(void)
{
    const uint64_t now = bench_now();
    timing.stopped = true;
    bench_report("time_ns", (double)(now - timing.began));
    bench_report("cpu_ns", (double)(cpu_time() - timing.began_cpu));
    stalls_report(now);
}

typedef uint64_t stat_function(const char *key);
typedef void collect_function(void);

static stat_function *rtgc_stat_function;
static collect_function *rtgc_collect_function;

__attribute__((constructor)) static void find_rtgc(void)
{
    rtgc_stat_function = (stat_function *)dlsym(RTLD_DEFAULT, "rtgc_stat");
    rtgc_collect_function = (collect_function *)dlsym(RTLD_DEFAULT, "rtgc_collect");
}

uint64_t bench_stat(const char *key)
{
    const uint64_t value = rtgc_stat_function ? rtgc_stat_function(key) : 0;
    if (value == UINT64_MAX)
        bench_fail("rtgc has no statistic %s", key);
    return value;
}

void bench_collect(void)
{
    if (!rtgc_collect_function)
        bench_fail("this case needs rtgc");
    rtgc_collect_function();
}

static int compare_values(const void *left, const void *right)
{
    const uint64_t a = *(const uint64_t *)left, b = *(const uint64_t *)right;
    return (a > b) - (a < b);
}

uint64_t bench_quantile(uint64_t *values, size_t count, double fraction)
{
    if (count == 0)
        bench_fail("nothing was measured");
    qsort(values, count, sizeof *values, compare_values);
    const size_t rank = (size_t)(fraction * (double)count);
    return values[rank < count ? rank : count - 1];
}

void figures_finish(bool external)
{
    if (!timing.stopped)
        bench_stop();
    /* Cut to what a JSON number keeps exactly. */
    bench_report("checksum", (double)(uint32_t)timing.checksum);
    if (external)
        return;
    bench_report("peak_rss_bytes", (double)bench_process_size("VmHWM:"));
    heap_report();
    for (size_t i = 0; rtgc_stat_function && i < STATISTIC_COUNT; i++)
        bench_report(statistics[i].key, (double)bench_stat(statistics[i].key));
}
