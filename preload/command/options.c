#include "preload/command/options.h"

#include "core/base/parse.h"
#include "core/process/environment.h"
#include "core/sites/lists.h"
#include "preload/command/base/output.h"
#include "preload/command/base/wording.h"
#include "preload/command/report/symbols.h"

#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum option_kind { OPTION_FLAG, OPTION_STRING, OPTION_TIME, OPTION_COUNT, OPTION_SETTING };

struct option {
    const char *name, *value; /* the second is NULL if it takes none */
    unsigned subcommands;
    enum option_kind kind;
    size_t field;        /* an offset in struct options */
    const char *setting; /* or a variable of the library's */
    const char *help;
};

#define FIELD(kind, name) OPTION_##kind, offsetof(struct options, name), NULL
#define SETTING(name) OPTION_SETTING, 0, name
#define LAUNCHING (FOR_RUN | FOR_CHECK)
#define REPORTING (FOR_CHECK | FOR_LEAKS)

static const struct option table[] = {
    {"--leaks", "POLICY", FOR_RUN, SETTING("RTGC_LEAKS"), "auto, reclaim, report or keep"},
    {"--only", "FILE", LAUNCHING, SETTING("RTGC_LEAK_ONLY"), "only the sites in this file may be reclaimed"},
    {"--suppress", "FILE", LAUNCHING, SETTING("RTGC_LEAK_SUPPRESS"), "neither reclaim nor report the sites in it"},
    {"--heap-max", "SIZE", LAUNCHING, SETTING("RTGC_HEAP_MAX"), "a limit on the heap, such as 512M"},
    {"--pause", "TIME", LAUNCHING, SETTING("RTGC_PAUSE"), "the budget of a pause, such as 2ms"},
    {"--backend", "NAME", LAUNCHING, SETTING("RTGC_BACKEND"), "auto, uffd, fork, stop or mimalloc"},
    {"--free", "POLICY", LAUNCHING, SETTING("RTGC_FREE"), "now, or safe to make dangling pointers harmless"},
    {"--sample", "SIZE", LAUNCHING, SETTING("RTGC_LEAK_SAMPLE"), "the bytes between stacks in a report, or all"},
    {"--interval", "TIME", LAUNCHING, SETTING("RTGC_LEAK_INTERVAL"), "the longest time between checks for leaks"},
    {"--exit-code", "N", FOR_RUN, SETTING("RTGC_LEAK_EXIT_CODE"), "report leaks, and exit with this if there are any"},
    {"--answer", "WHEN", FOR_RUN, SETTING("RTGC_ANSWER"), "auto, always or never: when it listens for stat and leaks"},
    {"--stats", "FILE", LAUNCHING, SETTING("RTGC_STATS"), "write the statistics there at exit; - is standard error"},
    {"--log", NULL, LAUNCHING, SETTING("RTGC_LOG"), "print a line for each cycle"},
    {"--libgc", NULL, LAUNCHING, FIELD(FLAG, libgc), "for a program that was built for Boehm's collector"},
    {"--for", "TIME", FOR_CHECK, FIELD(TIME, duration), "stop the command after this long, such as 5m"},
    {"--write-only", "FILE", FOR_CHECK, FIELD(STRING, write_only), "write the convicted sites, for RTGC_LEAK_ONLY"},
    {"--exit-code", "N", FOR_CHECK, FIELD(COUNT, exit_code), "exit with this if the command succeeds but leaks"},
    {"--suppress", "FILE", FOR_LEAKS, FIELD(STRING, suppress), "leave out the sites in this file"},
    {"--output", "FILE", REPORTING, FIELD(STRING, output), "write the report there, in the format of its ending (-o)"},
    {"--format", "NAME", REPORTING, FIELD(STRING, format), "text, json, pprof or html"},
    {"--json", NULL, REPORTING | FOR_STAT, FIELD(FLAG, json), "write JSON"},
    {"--html", NULL, REPORTING, FIELD(FLAG, html), "write a page with a flame graph"},
    {"--pprof", NULL, REPORTING, FIELD(FLAG, pprof), "write a profile for pprof"},
    {"--debug-dir", "FOLDER", REPORTING, FIELD(STRING, debug_folder), "also look here for separate debug files"},
    {"--prometheus", NULL, FOR_STAT, FIELD(FLAG, prometheus), "write Prometheus's text format"},
    {"--all", NULL, FOR_STAT, FIELD(FLAG, all), "list every statistic in the table"},
    {"--watch", NULL, FOR_STAT, FIELD(FLAG, watch), "print a line every second, until the process ends"},
    {"--every", "TIME", FOR_STAT, FIELD(TIME, every), "watch at this interval"},
    {"--count", "N", FOR_STAT, FIELD(COUNT, count), "watch for this many lines"},
    {"--timeout", "TIME", FOR_STAT | FOR_LEAKS, FIELD(TIME, timeout), "wait this long for a busy collector"},
};

void options_print_usage(FILE *out)
{
    fputs("usage: rtgc run [OPTION...] COMMAND...     run a program with its leaks reclaimed\n"
          "       rtgc check [OPTION...] COMMAND...   run it with nothing freed, and say what rtgc would do\n"
          "       rtgc stat [OPTION...] PID           show the statistics of a running process\n"
          "       rtgc leaks [OPTION...] PID          show its leaks\n"
          "       rtgc --version\n"
          "Each lists its options with --help.\n",
          out);
}

static _Noreturn void print_help(enum subcommand subcommand, const char *name)
{
    printf("usage: rtgc %s [OPTION...] %s\n", name, subcommand & LAUNCHING ? "COMMAND..." : "PID");
    for (const struct option *option = table; option < table + COUNT_OF(table); option++)
        if (option->subcommands & subcommand)
            printf("  %-20s %s\n", format_string("%s %s", option->name, option->value ? option->value : ""),
                   option->help);
    exit(0);
}

static const struct option *option_for(enum subcommand subcommand, const char *argument)
{
    const char *name = strcmp(argument, "-o") == 0 ? "--output" : argument;
    const size_t length = strcspn(name, "=");
    for (const struct option *option = table; option < table + COUNT_OF(table); option++)
        if (option->subcommands & subcommand && strlen(option->name) == length && text_starts_with(name, option->name))
            return option;
    return NULL;
}

static void read_list(enum list list, const char *option, const char *path)
{
    struct text problem = {0};
    if (!list_read(list, path, &problem))
        fail(STATUS_USAGE, "%s: cannot use \"%s\": %s", option, printable(path), problem.bytes);
}

/* The program's children may start in another folder. */
static const char *in_full(const char *path)
{
    char folder[PATH_MAX];
    return *path == '/' || strcmp(path, "-") == 0 || !realpath(".", folder) ? path
                                                                            : format_string("%s/%s", folder, path);
}

/* The library would carry on with the default, but here nothing has been started yet. */
static void take_setting(struct options *options, const struct option *option, const char *value)
{
    const struct text problem = environment_try(option->setting, value);
    if (problem.length)
        fail(STATUS_USAGE, "%s %s", option->name, problem.bytes);
    const bool is_only = strcmp(option->name, "--only") == 0;
    if (is_only || strcmp(option->name, "--suppress") == 0)
        read_list(is_only ? LIST_ONLY : LIST_SUPPRESS, option->name, value);
    const bool is_file = option->value && strcmp(option->value, "FILE") == 0;
    *LIST_ADD(options->settings) = (struct variable){option->setting, is_file ? in_full(value) : value};
}

static void take(struct options *options, const struct option *option, const char *value)
{
    void *field = (char *)options + option->field;
    if (option->kind == OPTION_FLAG)
        *(bool *)field = true;
    else if (option->kind == OPTION_STRING)
        *(const char **)field = value;
    else if (option->kind == OPTION_SETTING)
        take_setting(options, option, value);
    else if (option->kind == OPTION_TIME ? !parse_duration(value, field) : !parse_count(value, field))
        fail(STATUS_USAGE, "%s \"%s\" is not understood; expected %s", option->name, printable(value),
             option->kind == OPTION_TIME ? "a time such as 30s, 5m or 1h" : "a whole number");
}

/* Returns the last argument that it has used. */
static char **read_option(struct options *options, enum subcommand subcommand, const char *name, char **at)
{
    if (strcmp(*at, "--help") == 0 || strcmp(*at, "-h") == 0)
        print_help(subcommand, name);
    const struct option *option = option_for(subcommand, *at);
    if (!option)
        fail(STATUS_USAGE, "%s has no option %s; see rtgc %s --help", name, printable(*at), name);
    const char *equals = strchr(*at, '=');
    const char *value = equals ? equals + 1 : option->value ? *++at : "1";
    if (option->value ? !value || !*value : equals != NULL)
        fail(STATUS_USAGE, "%s takes %s", option->name, option->value ? option->value : "no value");
    take(options, option, value);
    return at;
}

static void read_pid(struct options *options, const char *name, const char *argument)
{
    size_t pid = 0;
    if (options->pid)
        fail(STATUS_USAGE, "%s takes one process id", name);
    if (!parse_count(argument, &pid) || !pid || pid > INT_MAX)
        fail(STATUS_USAGE, "\"%s\" is not a process id", printable(argument));
    options->pid = (pid_t)pid;
}

struct options options_read(enum subcommand subcommand, char **arguments)
{
    struct options options = {0};
    const char *name = *arguments;
    bool takes_options = true;
    for (char **at = arguments + 1; *at && !options.command; at++) {
        if (takes_options && strcmp(*at, "--") == 0)
            takes_options = false;
        else if (takes_options && **at == '-')
            at = read_option(&options, subcommand, name, at);
        else if (subcommand & LAUNCHING)
            options.command = at;
        else
            read_pid(&options, name, *at);
    }
    if (!options.command && !options.pid)
        fail(STATUS_USAGE, "%s needs %s; see rtgc %s --help", name,
             subcommand & LAUNCHING ? "a command" : "a process id", name);
    if (options.json + options.prometheus + options.html + options.pprof + options.all + !!options.format > 1)
        fail(STATUS_USAGE, "choose one format");
    if (options.exit_code > UINT8_MAX)
        fail(STATUS_USAGE, "--exit-code takes a number from 0 to 255");
    return options;
}

report_writer options_prepare_report(const struct options *options)
{
    const char *name = options->json ? "json" : options->html ? "html" : options->pprof ? "pprof" : options->format;
    const report_writer write = name ? format_named(name) : format_for_path(options->output ? options->output : "");
    if (!write)
        fail(STATUS_USAGE, "--format \"%s\" is not understood; expected text, json, pprof or html", printable(name));
    if (options->suppress)
        read_list(LIST_SUPPRESS, "--suppress", options->suppress);
    if (options->debug_folder)
        symbols_add_folder(in_full(options->debug_folder));
    if (options->output)
        output_foresee(options->output);
    else if (write == format_named("pprof") && isatty(STDOUT_FILENO))
        fail(STATUS_USAGE, "a profile is not for a terminal; name a file with --output");
    return write;
}
