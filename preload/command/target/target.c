#include "preload/command/target/target.h"

#include "core/os/proc.h"

#include <fcntl.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

/* Of the fields of `stat` that follow the name. */
#define START_FIELD 19

const char *target_path(const struct target *target, const char *file)
{
    return format_string("%s/%s", target->folder, file);
}

/* What follows the label on the first line that starts with it; empty if there is none. */
static const char *field_of(const char *path, const char *label)
{
    struct proc_file file;
    proc_open(&file, path);
    const char *line;
    while ((line = proc_next_line(&file)) && !text_starts_with(line, label)) {
    }
    const char *value = line ? format_string("%s", line + strlen(label)) : "";
    proc_close(&file);
    return value;
}

/* The name may hold anything, newlines included. */
static uint64_t start_of(pid_t pid)
{
    char text[KIB] = "";
    const int file = proc_open_descriptor(format_string("/proc/%d/stat", pid));
    const char *at = file >= 0 && read(file, text, sizeof text - 1) > 0 ? strrchr(text, ')') : NULL;
    if (file >= 0)
        close(file);
    for (int field = 0; at && field <= START_FIELD; field++)
        at = strchr(at + 1, ' ');
    return at ? strtoull(at, NULL, 10) : 0;
}

static void review_threads(struct target *target)
{
    struct proc_file threads;
    proc_open(&threads, format_string("/proc/%d/task", target->pid));
    for (int tid; !target->has_collector && proc_next_number(&threads, &tid);) {
        const char *folder = format_string("/proc/%d/task/%d", target->pid, tid);
        const char *status = format_string("%s/status", folder);
        const char state = *field_of(status, "State:\t");
        if (!state || state == 'Z' || state == 'X')
            continue;
        target->has_collector = tid != target->pid && strcmp(field_of(status, "Name:\t"), "rtgc") == 0;
        if (!target->folder || target->has_collector)
            target->state = state == 'T' ? TARGET_STOPPED : TARGET_RUNS;
        if (!target->folder)
            target->folder = folder;
    }
    proc_close(&threads);
}

static void read_status(struct target *target)
{
    const char *status = target_path(target, "status");
    char *rest;
    target->real_user = (uid_t)strtoul(field_of(status, "Uid:"), &rest, 10);
    target->effective_user = (uid_t)strtoul(rest, &rest, 10);
    target->saved_user = (uid_t)strtoul(rest, &rest, 10);
    const char *innermost = strrchr(field_of(status, "NStgid:"), '\t');
    target->inner_pid = innermost ? (pid_t)strtol(innermost, NULL, 10) : target->pid;
    target->resident = strtoull(field_of(status, "VmRSS:"), NULL, 10) * KIB;
}

struct target target_find(pid_t pid)
{
    /* The id may be that of one of its threads. */
    const pid_t group = (pid_t)strtol(field_of(format_string("/proc/%d/status", pid), "Tgid:"), NULL, 10);
    if (!group)
        return (struct target){.state = TARGET_ABSENT, .pid = pid};
    struct target target = {.state = TARGET_ENDED, .pid = group, .start = start_of(group)};
    review_threads(&target);
    if (target.folder)
        read_status(&target);
    return target;
}

nanoseconds target_age(const struct target *target)
{
    struct timespec now = {0};
    clock_gettime(CLOCK_BOOTTIME, &now);
    return excess((nanoseconds)now.tv_sec * SECOND + (nanoseconds)now.tv_nsec,
                  target->start * (SECOND / (nanoseconds)sysconf(_SC_CLK_TCK)));
}

const char *target_program(const struct target *target)
{
    char path[PATH_MAX];
    if (proc_read_link(AT_FDCWD, target_path(target, "exe"), path, sizeof path))
        return format_string("%s", path);
    return field_of(target_path(target, "status"), "Name:\t");
}

static void measure(struct area *area, const char *line)
{
    if (text_starts_with(line, "Rss:"))
        area->resident = strtoull(line + strlen("Rss:"), NULL, 10) * KIB;
    else if (text_starts_with(line, "Swap:"))
        area->swapped = strtoull(line + strlen("Swap:"), NULL, 10) * KIB;
    else if (text_starts_with(line, "VmFlags:"))
        area->is_device = strstr(line, " io") || strstr(line, " pf") || area->mapping.kind == MAPPING_DEVICE;
}

area_list target_areas(const struct target *target, bool measures)
{
    area_list areas = {0};
    struct proc_file file;
    struct mapping mapping;
    proc_open(&file, target_path(target, measures ? "smaps" : "maps"));
    for (const char *line; (line = proc_next_line(&file));) {
        if (mapping_parse(line, &mapping)) {
            mapping.name = format_string("%s", mapping.name);
            LIST_ADD(areas)->mapping = mapping;
        } else if (areas.count) {
            measure(&areas.items[areas.count - 1], line);
        }
    }
    proc_close(&file);
    return areas;
}
