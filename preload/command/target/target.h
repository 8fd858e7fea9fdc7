/* The process that is being asked about, as /proc shows it. */
#ifndef PRELOAD_COMMAND_TARGET_TARGET_H
#define PRELOAD_COMMAND_TARGET_TARGET_H

#include "core/os/mappings.h"
#include "preload/command/base/basics.h"

#include <sys/types.h>

enum target_state { TARGET_RUNS, TARGET_STOPPED, TARGET_ENDED, TARGET_ABSENT };

struct target {
    enum target_state state;
    pid_t pid, inner_pid; /* the second is as the process knows it, in its container */
    const char *folder;   /* of a living thread: the first may have ended, and then has no memory */
    uid_t real_user, effective_user, saved_user;
    uint64_t start; /* in ticks since boot, which tells it from a later process with the same id */
    size_t resident;
    bool has_collector;
};

struct target target_find(pid_t pid);
const char *target_path(const struct target *target, const char *file);
nanoseconds target_age(const struct target *target);
const char *target_program(const struct target *target);

struct area {
    struct mapping mapping;
    size_t resident, swapped;
    bool is_device;
};
typedef LIST_OF(struct area) area_list;

/* Empty if they may not be read. With `measures`, which is slow in a large process, it fills in the whole of each. */
area_list target_areas(const struct target *target, bool measures);

#endif
