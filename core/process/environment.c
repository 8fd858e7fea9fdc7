#include "core/process/environment.h"

#include "core/base/parse.h"
#include "core/base/settings.h"
#include "core/os/kernel.h"
#include "core/os/message.h"

#include <string.h>
#include <sys/auxv.h>
#include <unistd.h>

#define DEFAULT_PAUSE (2 * MILLISECOND)
#define DEFAULT_LEAK_INTERVAL (60 * SECOND)
#define QUOTED_BYTES 64

enum setting_kind {
    SETTING_CHOICE,
    SETTING_POLICY,
    SETTING_SWITCH,
    SETTING_SIZE,
    SETTING_COUNT,
    SETTING_DURATION,
    SETTING_PATH,
    SETTING_LIST,
    SETTING_RATE,
    SETTING_STATUS
};

struct setting {
    const char *name;
    enum setting_kind kind;
    void *field;                /* an enum, bool, nanoseconds, char[PATH_MAX] or size_t, by `kind` */
    const char *const *choices; /* in the order of the enum */
};

#define CHOICES(...) ((const char *const[]){__VA_ARGS__, NULL})

static const struct setting table[] = {
    {"RTGC_LEAKS", SETTING_POLICY, &settings.leaks, CHOICES("auto", "reclaim", "report", "keep")},
    {"RTGC_LEAK_ONLY", SETTING_LIST, settings.leak_only, NULL},
    {"RTGC_LEAK_SUPPRESS", SETTING_LIST, settings.leak_suppress, NULL},
    {"RTGC_LEAK_LIBRARIES", SETTING_SWITCH, &settings.leak_libraries, NULL},
    {"RTGC_LEAK_SAMPLE", SETTING_RATE, &settings.leak_sample, NULL},
    {"RTGC_LEAK_EXIT_CODE", SETTING_STATUS, &settings.leak_exit_code, NULL},
    {"RTGC_LEAK_INTERVAL", SETTING_DURATION, &settings.leak_interval, NULL},
    {"RTGC_FREE", SETTING_CHOICE, &settings.free, CHOICES("now", "safe")},
    {"RTGC_HEAP_MAX", SETTING_SIZE, &settings.heap_max, NULL},
    {"RTGC_PAUSE", SETTING_DURATION, &settings.pause, NULL},
    {"RTGC_BACKEND", SETTING_CHOICE, &settings.backend, backend_names},
    {"RTGC_MARKERS", SETTING_COUNT, &settings.markers, NULL},
    {"RTGC_MOVER", SETTING_CHOICE, &settings.mover, CHOICES("coco", "pin")},
    {"RTGC_SCHEDULE", SETTING_CHOICE, &settings.schedule, CHOICES("concurrent", "slack")},
    {"RTGC_ARRAYS", SETTING_CHOICE, &settings.arrays, CHOICES("contiguous", "fragmented", "worst")},
    {"RTGC_LOG", SETTING_SWITCH, &settings.log, NULL},
    {"RTGC_STATS", SETTING_PATH, settings.stats, NULL},
    {"RTGC_STRESS", SETTING_SWITCH, &settings.stress, NULL},
    {"RTGC_VERIFY", SETTING_SWITCH, &settings.verify, NULL},
};

static bool parse_status(const char *value, size_t *status)
{
    size_t number;
    if (!parse_count(value, &number) || number > UINT8_MAX)
        return false;
    *status = number;
    return true;
}

/* A relative path is resolved now, because the program may change directory before we write to it. */
static bool parse_path(const char *value, char path[PATH_MAX])
{
    const long directory = value[0] == '/' ? 0 : kernel_call(SYS_getcwd, path, PATH_MAX);
    const size_t at = directory > 0 ? (size_t)directory : 0;
    const size_t bytes = strlen(value) + 1;
    if (at + bytes > PATH_MAX) {
        path[0] = '\0';
        return false;
    }
    if (at)
        path[at - 1] = '/';
    memcpy(path + at, value, bytes);
    return true;
}

static bool policy_is_set;

static bool parse_policy(const struct setting *setting, const char *value)
{
    unsigned index;
    policy_is_set = true;
    if (!parse_word(value, CHOICES("off", "no", "0", "false", "none"), &index))
        return parse_word(value, setting->choices, setting->field);
    settings.leaks = LEAKS_KEEP;
    return true;
}

static bool parse(const struct setting *setting, const char *value)
{
    switch (setting->kind) {
    case SETTING_CHOICE:
        return parse_word(value, setting->choices, setting->field);
    case SETTING_POLICY:
        return parse_policy(setting, value);
    case SETTING_SWITCH:
        return parse_switch(value, setting->field);
    case SETTING_SIZE:
        return parse_is_word(value, "none", "") || parse_size(value, setting->field);
    case SETTING_COUNT:
        return parse_count(value, setting->field);
    case SETTING_DURATION:
        return parse_duration(value, setting->field);
    case SETTING_PATH:
    case SETTING_LIST:
        return parse_path(value, setting->field);
    case SETTING_RATE:
        return parse_size(parse_is_word(value, "all", "") ? "1" : value, setting->field);
    case SETTING_STATUS:
        return parse_status(value, setting->field);
    }
    return false;
}

static void refuse_value(const struct setting *setting, const char *value)
{
    static const char *const accepted[] = {
        [SETTING_CHOICE] = "one of",
        [SETTING_POLICY] = "one of",
        [SETTING_SWITCH] = "0 or 1 (also off or on, false or true, no or yes)",
        [SETTING_SIZE] = "a size such as 512M or 1.5 GiB",
        [SETTING_COUNT] = "a whole number",
        [SETTING_DURATION] = "a time such as 500us or 2ms",
        [SETTING_PATH] = "a path shorter than 4096 bytes",
        [SETTING_LIST] = "a path shorter than 4096 bytes",
        [SETTING_RATE] = "all, or a size such as 64K",
        [SETTING_STATUS] = "a number from 0 to 255",
    };
    struct text line = {0};
    text_add_escaped(&line, value, QUOTED_BYTES);
    text_add(&line, "\" is not understood; expected %s", accepted[setting->kind]);
    for (size_t i = 0; setting->choices && setting->choices[i]; i++)
        text_add(&line, "%s %s", i ? "," : "", setting->choices[i]);
    /* Whoever set one of these meant to hold reclaiming back. */
    const bool is_guard = setting->kind == SETTING_POLICY || setting->kind == SETTING_LIST;
    if (is_guard)
        settings.keep_reason = "a setting that limits reclaiming is not understood";
    say("%s=\"%s; %s", setting->name, line.bytes, is_guard ? "nothing will be reclaimed" : "using the default");
}

static void refuse_name(const char *name, size_t length)
{
    struct text line = {0};
    text_add_escaped(&line, name, min_of(length, QUOTED_BYTES));
    text_add(&line, " is not a setting and is ignored; the settings are");
    for (size_t i = 0; i < COUNT_OF(table); i++)
        text_add(&line, "%s %s", i ? "," : "", table[i].name);
    say("%s", line.bytes);
}

static void load_entry(const char *entry)
{
    const size_t length = strcspn(entry, "=");
    const char *value = entry[length] ? entry + length + 1 : "";
    for (const struct setting *setting = table; setting < table + COUNT_OF(table); setting++)
        if (strlen(setting->name) == length && text_starts_with(entry, setting->name)) {
            if (*parse_blanks(value) && !parse(setting, value))
                refuse_value(setting, value);
            return;
        }
    refuse_name(entry, length);
}

extern char **initial_stack __asm__("__libc_stack_end");

/* `environ` is still unset if the first allocation comes before libc's constructor. The kernel's copy follows argc and
 * argv on the initial stack. */
static char *const *environment(void)
{
    return environ ? environ : initial_stack + (uintptr_t)initial_stack[0] + 2;
}

void environment_load(void)
{
    settings.heap_max = NO_LIMIT;
    settings.pause = DEFAULT_PAUSE;
    settings.leak_libraries = true;
    settings.leak_interval = DEFAULT_LEAK_INTERVAL;
    if (getauxval(AT_SECURE))
        return;
    for (char *const *entry = environment(); *entry; entry++)
        if (**entry == 'R' && text_starts_with(*entry, "RTGC_"))
            load_entry(*entry);
    if (settings.keep_reason && settings.leaks != LEAKS_REPORT)
        settings.leaks = LEAKS_KEEP;
    else if (settings.stress && !policy_is_set)
        settings.leaks = LEAKS_RECLAIM;
}
