#include "preload/command/watch.h"

#include "core/os/kernel.h"
#include "preload/command/formats/statistics.h"
#include "preload/command/report/symbols.h"
#include "preload/command/target/inquiry.h"

#include <string.h>

#define USUAL_TIMEOUT (10 * SECOND)
#define USUAL_INTERVAL SECOND

static report_writer writer_for(const struct options *options, bool watches)
{
    if (options->json)
        return statistics_write_json;
    if (options->prometheus)
        return statistics_write_prometheus;
    return options->all ? statistics_write_all : watches ? statistics_write_row : statistics_write_table;
}

static void show(struct report *report, report_writer write, bool is_first)
{
    const bool is_row = write == statistics_write_row;
    if (is_row && is_first)
        statistics_write_heading(stdout);
    if (!is_row && write != statistics_write_prometheus)
        FOR_EACH_ITEM(site, report->sites)
            (write == statistics_write_json ? symbols_name_functions : symbols_name_stack)(report, &site->stack);
    write(stdout, report);
    if (fflush(stdout) != 0)
        fail(STATUS_FAILED, "cannot write: %s", strerror(errno));
}

static bool has_ended(pid_t pid, uint64_t start)
{
    const struct target target = target_find(pid);
    return target.state >= TARGET_ENDED || target.start != start;
}

/* Once it is watching, a process that does not answer for a while only leaves a gap. */
int watch_main(const struct options *options)
{
    const bool watches = options->watch || options->every || options->count;
    const size_t lines = options->count ? options->count : watches ? SIZE_MAX : 1;
    const uint64_t start = target_find(options->pid).start;
    nanoseconds next = os_now();
    for (size_t line = 0; line < lines; line++) {
        os_sleep(excess(next, os_now()));
        next = max_of(next + (options->every ? options->every : USUAL_INTERVAL), os_now());
        const struct target target = target_find(options->pid);
        const struct inquiry inquiry = {QUESTION_STATISTICS, options->timeout ? options->timeout : USUAL_TIMEOUT, line};
        struct report report;
        const char *problem = inquire(&target, inquiry, &report);
        if (line && has_ended(options->pid, start)) {
            say("process %d has ended", options->pid);
            break;
        }
        if (problem && !line)
            fail(STATUS_FAILED, "%s", problem);
        if (problem)
            say("%s", problem);
        else
            show(&report, writer_for(options, watches), !line);
        symbols_close();
        forget_everything();
    }
    return 0;
}
