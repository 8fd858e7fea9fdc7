#include "preload/command/formats/statistics.h"

#include "preload/command/base/wording.h"
#include "preload/command/formats/json.h"
#include "preload/command/report/culprit.h"

#include <fnmatch.h>
#include <string.h>

#define LABEL "%-28s"
#define ROW "%9s %11s %11s %11s %11s %7s %9s %13s\n"

struct column {
    const char *key, *label;
};

static const struct column main_figures[] = {
    {"backend", "Back end"},
    {"backend_reason", "Why no better one"},
    {"stopped_reason", "Not reclaiming, because"},
    {"resident_bytes", "Resident"},
    {"heap_bytes", "Heap"},
    {"peak_heap_bytes", "Heap at its peak"},
    {"live_bytes", "Reachable at the last cycle"},
    {"kept_bytes", "Unreachable, but kept"},
    {"reclaimed_bytes", "Reclaimed"},
    {"cycles", "Cycles"},
    {"abandoned_cycles", "Abandoned cycles"},
    {"max_pause_ns", "Longest pause"},
    {"throttle_ns", "Threads slowed for"},
    {"convicted_sites", "Convicted sites"},
    {"acquitted_sites", "Acquitted sites"},
};

static bool key_is(const struct statistic *statistic, const char *pattern)
{
    return fnmatch(pattern, statistic->key, 0) == 0;
}

static const char *value_text(const struct statistic *statistic)
{
    if (statistic->text)
        return printable(statistic->text);
    if (key_is(statistic, "*_bytes"))
        return size_text((double)statistic->number);
    return key_is(statistic, "*_ns") ? time_text(statistic->number) : format_string("%lu", statistic->number);
}

/* NULL if it is not known. */
static const char *value_of(const struct report *report, const char *key)
{
    const struct statistic *statistic = report_statistic(report, key);
    return statistic && *value_text(statistic) ? value_text(statistic) : NULL;
}

static void write_process(FILE *out, const struct report *report)
{
    fprintf(out, LABEL "%u (%s), running for %s\n", "Process", report->process.pid,
            printable(file_name_of(report->program)), time_text(report->process.age));
    if (report->method == METHOD_MEMORY && !*report_text(report, "backend"))
        fprintf(out, LABEL "%s\n", "Collector", "not needed yet; it starts by the time the heap reaches 32 MiB");
}

static void write_sites(FILE *out, const struct report *report)
{
    if (report->sites.count)
        fprintf(out, "\n%-10s %12s %12s  %s\n", "VERDICT", "UNREACHABLE", "RECLAIMED", "SITE");
    FOR_EACH_ITEM(site, report->sites)
        fprintf(out, "%-10s %12s %12s  %s\n", printable(site->verdict), size_text((double)site->record.bytes),
                size_text((double)site->record.reclaimed), culprit_text(&site->stack));
}

void statistics_write_table(FILE *out, const struct report *report)
{
    write_process(out, report);
    for (const struct column *figure = main_figures; figure < main_figures + COUNT_OF(main_figures); figure++)
        if (value_of(report, figure->key))
            fprintf(out, LABEL "%s\n", figure->label, value_of(report, figure->key));
    write_sites(out, report);
}

void statistics_write_all(FILE *out, const struct report *report)
{
    write_process(out, report);
    FOR_EACH_ITEM(statistic, report->statistics)
        fprintf(out, LABEL "%s\n", statistic->key, value_text(statistic));
    write_sites(out, report);
}

void statistics_write_heading(FILE *out)
{
    fprintf(out, ROW, "AGE", "RESIDENT", "HEAP", "KEPT", "RECLAIMED", "CYCLES", "CONVICTED", "LONGEST PAUSE");
}

static const char *cell(const struct report *report, const char *key)
{
    return value_of(report, key) ? value_of(report, key) : "-";
}

void statistics_write_row(FILE *out, const struct report *report)
{
    fprintf(out, ROW, time_text(report->process.age), cell(report, "resident_bytes"), cell(report, "heap_bytes"),
            cell(report, "kept_bytes"), cell(report, "reclaimed_bytes"), cell(report, "cycles"),
            cell(report, "convicted_sites"), cell(report, "max_pause_ns"));
}

void statistics_write_json(FILE *out, const struct report *report)
{
    fprintf(out, "{\"pid\": %u, \"source\": \"%s\", \"age_ns\": %lu, ", report->process.pid,
            method_name(report->method), report->process.age);
    json_write_statistics(out, report);
    fputs("}\n", out);
}

static bool is_gauge(const struct statistic *statistic)
{
    static const char *const gauges[] = {"last_*",       "max_*",          "*heap_bytes",     "*live_bytes",
                                         "kept_bytes",   "resident_bytes", "probation_bytes", "leaked_*",
                                         "suppressed_*", "convicted_sites"};
    bool found = false;
    for (size_t i = 0; i < COUNT_OF(gauges); i++)
        found |= key_is(statistic, gauges[i]);
    return found;
}

static void put_label(FILE *out, const char *name, const char *value)
{
    fprintf(out, ",%s=\"", name);
    for (const char *at = printable(value); *at; at++)
        fprintf(out, *at == '"' || *at == '\\' ? "\\%c" : "%c", *at);
    fputc('"', out);
}

/* Prometheus has times in seconds, and counters that end in _total. */
static void put_metric(FILE *out, const struct report *report, const struct statistic *statistic)
{
    const bool is_time = key_is(statistic, "*_ns");
    const char *stem = statistic->key + (key_is(statistic, "total_*") ? strlen("total_") : 0);
    const char *name = format_string("rtgc_%.*s%s%s", (int)excess(strlen(stem), is_time ? strlen("_ns") : 0), stem,
                                     is_time ? "_seconds" : "", is_gauge(statistic) ? "" : "_total");
    fprintf(out, "# HELP %s The statistic %s of rtgc.\n# TYPE %s %s\n%s{pid=\"%u\"} ", name, statistic->key, name,
            is_gauge(statistic) ? "gauge" : "counter", name, report->process.pid);
    if (is_time)
        fprintf(out, "%lu.%09lu\n", statistic->number / SECOND, statistic->number % SECOND);
    else
        fprintf(out, "%lu\n", statistic->number);
}

void statistics_write_prometheus(FILE *out, const struct report *report)
{
    fprintf(out, "# HELP rtgc_info The statistics that are text.\n# TYPE rtgc_info gauge\nrtgc_info{pid=\"%u\"",
            report->process.pid);
    put_label(out, "program", file_name_of(report->program));
    FOR_EACH_ITEM(statistic, report->statistics)
        if (statistic->text)
            put_label(out, statistic->key, statistic->text);
    fputs("} 1\n", out);
    FOR_EACH_ITEM(statistic, report->statistics)
        if (!statistic->text)
            put_metric(out, report, statistic);
}
