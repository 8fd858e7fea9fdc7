/* The RTGC_ environment variables. They are read once, before the first allocation, and never change. */
#ifndef CORE_BASE_SETTINGS_H
#define CORE_BASE_SETTINGS_H

#include "core/base/stats.h"

#include <limits.h>

enum leak_policy { LEAKS_AUTO, LEAKS_RECLAIM, LEAKS_REPORT, LEAKS_KEEP };
enum free_policy { FREE_NOW, FREE_SAFE };
enum backend_kind { BACKEND_AUTO, BACKEND_UFFD, BACKEND_FORK, BACKEND_STOP, BACKEND_MIMALLOC };
enum mover_kind { MOVER_COCO, MOVER_PIN };
enum schedule_kind { SCHEDULE_CONCURRENT, SCHEDULE_SLACK };
enum array_level { ARRAYS_CONTIGUOUS, ARRAYS_FRAGMENTED, ARRAYS_WORST };
enum answer_policy { ANSWER_AUTO, ANSWER_ALWAYS, ANSWER_NEVER };

#define NO_LIMIT SIZE_MAX
/* In place of a path. */
#define TO_STANDARD_ERROR "-"

struct settings {
    enum leak_policy leaks;
    enum free_policy free;
    enum backend_kind backend;
    enum mover_kind mover;
    enum schedule_kind schedule;
    enum array_level arrays;
    enum answer_policy answer;
    size_t heap_max;
    nanoseconds pause;
    size_t markers;     /* 0: as many as there are spare cores */
    size_t leak_sample; /* bytes between samples; 0: few at first, and more as the program goes on */
    size_t leak_exit_code;
    nanoseconds leak_interval;
    const char *keep_reason; /* why `leaks` is LEAKS_KEEP */
    bool leak_libraries, log, stress, verify;
    char stats[PATH_MAX], leak_only[PATH_MAX], leak_suppress[PATH_MAX], leak_findings[PATH_MAX];
};
INTERNAL struct settings settings;

INTERNAL const char *const backend_names[];

static inline bool quarantine_is_on(void)
{
    return settings.free == FREE_SAFE;
}

#endif
