#include "preload/command/check.h"

#include "preload/command/base/output.h"
#include "preload/command/base/wording.h"
#include "preload/command/dropbox.h"
#include "preload/command/formats/only_list.h"
#include "preload/command/formats/plain.h"
#include "preload/command/launch.h"
#include "preload/command/report/analysis.h"
#include "preload/command/supervision.h"

#include <stdlib.h>

/* A server that is stopped from the terminal is judged by its last check. */
#define USUAL_INTERVAL "2s"

static void prepare(const struct options *options)
{
    if (options->write_only)
        output_foresee(options->write_only);
    launch_prepare(options);
    setenv("RTGC_LEAKS", "report", true);
    setenv("RTGC_LEAK_FINDINGS", dropbox_open(), true);
    setenv("RTGC_LEAK_INTERVAL", USUAL_INTERVAL, false);
    unsetenv("RTGC_ANSWER");
}

static void print_reports(const report_list *reports)
{
    FOR_EACH_ITEM(report, *reports)
        if (report->leaks.count || report->growing.count || report->hidden.places.count) {
            plain_write(stderr, report);
            fputc('\n', stderr);
        }
}

static void save_report(const struct report *report, report_writer write, const char *path)
{
    struct output output;
    write(output_begin(&output), report);
    output_save(&output, path);
}

static void save_only_list(const report_list *reports, const char *path)
{
    struct output output;
    const size_t count = only_list_write(output_begin(&output), reports);
    output_save(&output, path);
    say("%s names %s for RTGC_LEAK_ONLY", printable(path), count_text((double)count, "site"));
}

int check_main(const struct options *options)
{
    const report_writer write = options_prepare_report(options);
    prepare(options);
    const struct ending ending = supervise(options->command, options->duration);
    if (!ending.was_started)
        return ending.status;
    const report_list reports = dropbox_collect();
    bool leaks = false;
    FOR_EACH_ITEM(report, reports) {
        analyse(report);
        leaks |= report->totals.leaked.blocks >= 0.5;
    }
    const struct report *worst = reports.count ? &reports.items[reports.count - 1] : NULL;
    const bool is_checked = worst && worst->has_leaks;
    if (is_checked && (options->output || write != plain_write))
        save_report(worst, write, options->output ? options->output : "-");
    else
        print_reports(&reports);
    if (is_checked && options->write_only)
        save_only_list(&reports, options->write_only);
    if (ending.status)
        say("the command ended with status %d", ending.status);
    verdict_write(stderr, &reports);
    if (ending.status)
        return ending.status;
    return !is_checked ? STATUS_NOT_CHECKED : leaks ? (int)options->exit_code : 0;
}
