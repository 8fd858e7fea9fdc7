/* The rtgc command. docs/command.md is its manual. */
#include "preload/command/base/output.h"
#include "preload/command/base/wording.h"
#include "preload/command/check.h"
#include "preload/command/formats/plain.h"
#include "preload/command/launch.h"
#include "preload/command/report/analysis.h"
#include "preload/command/target/inquiry.h"
#include "preload/command/watch.h"

#include <string.h>
#include <unistd.h>

#define USUAL_TIMEOUT MINUTE

static int run_main(const struct options *options)
{
    launch_prepare(options);
    return (int)launch(options->command);
}

static int leaks_main(const struct options *options)
{
    const report_writer write = options_prepare_report(options);
    const struct target target = target_find(options->pid);
    const struct inquiry inquiry = {QUESTION_LEAKS, options->timeout ? options->timeout : USUAL_TIMEOUT, false};
    struct report report;
    const char *problem = inquire(&target, inquiry, &report);
    if (problem)
        fail(STATUS_FAILED, "%s", problem);
    analyse(&report);
    struct output output;
    write(output_begin(&output), &report);
    output_save(&output, options->output ? options->output : "-");
    return 0;
}

/* For the library, which prints the report itself unless it gets the last byte: see preload/leaks/renderer.c. */
static int render(void)
{
    struct report report;
    if (!report_read(&report, STDIN_FILENO))
        return STATUS_FAILED;
    report.folder = format_string("/proc/%u", report.process.pid);
    analyse(&report);
    plain_write_for_library(stderr, &report);
    return fflush(stderr) == 0 && write(STDOUT_FILENO, "", 1) == 1 ? 0 : STATUS_FAILED;
}

static bool is_either(const char *argument, const char *one, const char *other)
{
    return strcmp(argument, one) == 0 || strcmp(argument, other) == 0;
}

int main(int count, char **arguments)
{
    static const struct {
        const char *name;
        enum subcommand subcommand;
        int (*main)(const struct options *options);
    } subcommands[] = {{"run", FOR_RUN, run_main},
                       {"check", FOR_CHECK, check_main},
                       {"stat", FOR_STAT, watch_main},
                       {"leaks", FOR_LEAKS, leaks_main}};
    const char *name = count > 1 ? arguments[1] : "";
    /* Whole lines, since the program may be writing there too. */
    setvbuf(stderr, NULL, _IOLBF, BUFSIZ);
    tables_prepare();
    for (size_t i = 0; i < COUNT_OF(subcommands); i++)
        if (strcmp(name, subcommands[i].name) == 0) {
            const struct options options = options_read(subcommands[i].subcommand, arguments + 1);
            return subcommands[i].main(&options);
        }
    if (strcmp(name, "render") == 0)
        return render();
    if (is_either(name, "--version", "version"))
        return puts("rtgc " RTGC_VERSION) < 0;
    const bool wants_help = is_either(name, "--help", "-h") || strcmp(name, "help") == 0;
    if (*name && !wants_help)
        say("there is no subcommand \"%s\"", printable(name));
    options_print_usage(wants_help ? stdout : stderr);
    return wants_help ? 0 : STATUS_USAGE;
}
