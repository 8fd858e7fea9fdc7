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
/* No program starts in less, so a smaller limit has lost its unit. */
#define LEAST_HEAP_MAX MIB
/* Longer than any process lives, and still safe to double. */
#define NO_INTERVAL ((nanoseconds)1 << 61)

enum setting_kind {
    SETTING_CHOICE,
    SETTING_POLICY,
    SETTING_SWITCH,
    SETTING_SIZE,
    SETTING_COUNT,
    SETTING_PAUSE,
    SETTING_INTERVAL,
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
    {"RTGC_LEAK_INTERVAL", SETTING_INTERVAL, &settings.leak_interval, NULL},
    {"RTGC_LEAK_FINDINGS", SETTING_PATH, settings.leak_findings, NULL},
    {"RTGC_ANSWER", SETTING_CHOICE, &settings.answer, CHOICES("auto", "always", "never")},
    {"RTGC_FREE", SETTING_CHOICE, &settings.free, CHOICES("now", "safe")},
    {"RTGC_HEAP_MAX", SETTING_SIZE, &settings.heap_max, NULL},
    {"RTGC_PAUSE", SETTING_PAUSE, &settings.pause, NULL},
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

static bool means_no_limit(const char *value)
{
    unsigned index;
    return parse_word(value, CHOICES("none", "unlimited", "infinity", "max", "off", "never"), &index);
}

static bool parse_limit(const char *value, size_t *limit)
{
    size_t bytes = NO_LIMIT;
    if (!means_no_limit(value) && (!parse_size(value, &bytes) || bytes < LEAST_HEAP_MAX))
        return false;
    *limit = bytes;
    return true;
}

/* Whoever writes 500 or 5m for a pause does not mean minutes. */
static bool parse_pause(const char *value, nanoseconds *pause)
{
    nanoseconds length;
    if (!parse_duration(value, &length) || (length >= MINUTE && !strpbrk(value, "sS")))
        return false;
    *pause = length;
    return true;
}

static bool parse_interval(const char *value, nanoseconds *interval)
{
    if (!means_no_limit(value))
        return parse_duration(value, interval);
    *interval = NO_INTERVAL;
    return true;
}

/* A relative path is resolved now, because the program may change directory before we write to it. */
static bool parse_path(const char *value, char path[PATH_MAX])
{
    const bool is_stream = path == settings.stats && parse_is_word(value, TO_STANDARD_ERROR, "");
    value = is_stream ? TO_STANDARD_ERROR : value;
    const long directory = value[0] == '/' || is_stream ? 0 : kernel_call(SYS_getcwd, path, PATH_MAX);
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

static bool parse_bare(const struct setting *setting, const char *value)
{
    switch (setting->kind) {
    case SETTING_CHOICE:
        return parse_word(value, setting->choices, setting->field);
    case SETTING_POLICY:
        return parse_policy(setting, value);
    case SETTING_SWITCH:
        return parse_switch(value, setting->field);
    case SETTING_SIZE:
        return parse_limit(value, setting->field);
    case SETTING_COUNT:
        return parse_count(value, setting->field);
    case SETTING_PAUSE:
        return parse_pause(value, setting->field);
    case SETTING_INTERVAL:
        return parse_interval(value, setting->field);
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

/* A file may be called "auto", and RTGC_LEAKS=auto says more than nothing does. */
static bool means_default(const struct setting *setting, const char *value)
{
    const bool takes_words =
        setting->kind != SETTING_PATH && setting->kind != SETTING_LIST && setting->kind != SETTING_POLICY;
    return !*parse_blanks(value) ||
           (takes_words && (parse_is_word(value, "auto", "") || parse_is_word(value, "default", "")));
}

static bool parse(const struct setting *setting, const char *value)
{
    /* Not on the stack, which may be a small one of the program's. */
    static char buffer[PATH_MAX];
    const char *bare = parse_unquote(value, buffer, sizeof buffer);
    return means_default(setting, bare) || parse_bare(setting, bare);
}

static struct text describe_refusal(const struct setting *setting, const char *value)
{
    static const char *const accepted[] = {
        [SETTING_CHOICE] = "one of",
        [SETTING_POLICY] = "one of",
        [SETTING_SWITCH] = "0 or 1 (also off or on, false or true, no or yes)",
        [SETTING_SIZE] = "a size of at least 1M, such as 512M or 1.5 GiB, or unlimited",
        [SETTING_COUNT] = "a whole number",
        [SETTING_PAUSE] = "a time such as 500us or 2ms",
        [SETTING_INTERVAL] = "a time such as 30s, 5m or 1h",
        [SETTING_PATH] = "a path shorter than 4096 bytes",
        [SETTING_LIST] = "a path shorter than 4096 bytes",
        [SETTING_RATE] = "all, or a size such as 64K",
        [SETTING_STATUS] = "a number from 0 to 255",
    };
    struct text line = {0};
    size_t bytes;
    const bool is_too_small = setting->kind == SETTING_SIZE && parse_size(value, &bytes);
    text_add(&line, "\"");
    text_add_escaped(&line, value, QUOTED_BYTES);
    text_add(&line, "\" is %s; expected %s", is_too_small ? "too small to be meant" : "not understood",
             accepted[setting->kind]);
    for (size_t i = 0; setting->choices && setting->choices[i]; i++)
        text_add(&line, "%s %s", i ? "," : "", setting->choices[i]);
    return line;
}

static void refuse_value(const struct setting *setting, const char *value)
{
    /* Whoever set one of these meant to hold reclaiming back. */
    const bool is_guard = setting->kind == SETTING_POLICY || setting->kind == SETTING_LIST;
    if (is_guard)
        settings.keep_reason = "a setting that limits reclaiming is not understood";
    say("%s=%s; %s", setting->name, describe_refusal(setting, value).bytes,
        is_guard ? "nothing will be reclaimed" : "using the default");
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

static const struct setting *setting_named(const char *name, size_t length)
{
    for (const struct setting *setting = table; setting < table + COUNT_OF(table); setting++)
        if (strlen(setting->name) == length && text_starts_with(name, setting->name))
            return setting;
    return NULL;
}

static void load_entry(const char *entry)
{
    const size_t length = strcspn(entry, "=");
    const char *value = entry[length] ? entry + length + 1 : "";
    const struct setting *setting = setting_named(entry, length);
    if (!setting)
        refuse_name(entry, length);
    else if (!parse(setting, value))
        refuse_value(setting, value);
}

struct text environment_try(const char *name, const char *value)
{
    const struct setting *setting = setting_named(name, strlen(name));
    return !setting || parse(setting, value) ? (struct text){0} : describe_refusal(setting, value);
}

bool environment_is_definite(const char *name, const char *value)
{
    const struct setting *setting = setting_named(name, strlen(name));
    return setting && !means_default(setting, value);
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
    if (settings.leak_exit_code && !policy_is_set)
        settings.leaks = LEAKS_REPORT;
    else if (settings.leak_exit_code && settings.leaks != LEAKS_REPORT)
        say("RTGC_LEAK_EXIT_CODE has no effect, because RTGC_LEAKS is set and is not report");
    if (settings.keep_reason && settings.leaks != LEAKS_REPORT)
        settings.leaks = LEAKS_KEEP;
    else if (settings.stress && !policy_is_set && settings.leaks != LEAKS_REPORT)
        settings.leaks = LEAKS_RECLAIM;
}
