#include "preload/command/formats/verdict.h"

#include "core/leaks/dossier.h"
#include "preload/command/base/wording.h"
#include "preload/command/report/analysis.h"
#include "preload/command/report/culprit.h"

#include <string.h>

#define HEADING "%-21s"
#define INDENT "    "
#define MOST_LEAKS 5

struct summary {
    struct amount leaked;
    size_t checked, unchecked, growing, hiding;
    size_t sites[VERDICT_EXEMPT + 1];
};

static bool hides_pointers(const struct report *report)
{
    return report_number(report, "hidden_pointers");
}

static struct summary sum_up(const report_list *reports)
{
    struct summary summary = {0};
    FOR_EACH_ITEM(report, *reports) {
        amount_add(&summary.leaked, report->totals.leaked, 1);
        summary.checked += report->has_leaks;
        summary.unchecked += !report->has_leaks;
        summary.growing += report->growing.count;
        summary.hiding += hides_pointers(report);
        FOR_EACH_ITEM(site, report->sites)
            summary.sites[min_of(site->record.verdict, VERDICT_EXEMPT)]++;
    }
    return summary;
}

static const char *name_of(const struct report *report)
{
    return format_string("%s, process %u", printable(file_name_of(report->program)), report->process.pid);
}

static void write_back_end(FILE *out, const report_list *reports)
{
    /* A later process may have ruled out more. */
    const struct report *report = reports->items;
    FOR_EACH_ITEM(other, *reports)
        report = *report_text(other, "backend_reason") ? other : report;
    const char *name = report_text(report, "backend"), *reason = report_text(report, "backend_reason");
    const bool is_best = strcmp(name, "uffd") == 0;
    if (!*reason)
        reason = is_best ? "this kernel can track writes with userfaultfd" : "RTGC_BACKEND asks for it";
    fprintf(out, HEADING "%s, because %s; %s\n", "Back end:", printable(name), printable(reason),
            is_best ? "pauses are short" : "pauses grow with the heap");
}

static void write_leaks_of(FILE *out, const struct report *report)
{
    const nanoseconds age = report->process.age;
    fprintf(out, HEADING "%s in %s over %s, or %s (%s)\n", "Leaks:", size_text(report->totals.leaked.bytes),
            count_text(report->totals.leaked.blocks, "block"), time_text(age),
            rate_text(report->totals.leaked.bytes, age), name_of(report));
    for (size_t i = 0; i < min_of(report->leaks.count, MOST_LEAKS); i++) {
        const struct finding *leak = report->leaks.items[i];
        const double bytes = leak->direct.bytes + leak->held.bytes;
        const bool is_acquitted = leak->site && leak->site->record.verdict == VERDICT_ACQUITTED;
        if (finding_is_root_cause(leak))
            fprintf(out, INDENT "%s: %s, or %s%s\n", culprit_text(&leak->stack), size_text(bytes),
                    rate_text(bytes, age), is_acquitted ? "; it may be in use" : "");
    }
}

static void write_leaks(FILE *out, const report_list *reports, const struct summary *summary)
{
    if (summary->leaked.blocks < 0.5)
        fprintf(out, HEADING "none\n", "Leaks:");
    FOR_EACH_ITEM(report, *reports)
        if (report->totals.leaked.blocks >= 0.5)
            write_leaks_of(out, report);
    if (summary->growing)
        fprintf(out, HEADING "%s, which no collector can free\n",
                "Reachable, growing:", count_text((double)summary->growing, "site"));
    FOR_EACH_ITEM(report, *reports)
        FOR_EACH_ITEM(entry, report->growing)
            fprintf(out, INDENT "%s: %s, growing by %s\n", culprit_text(&(*entry)->stack),
                    size_text((*entry)->record.reachable.bytes),
                    rate_text((double)(*entry)->record.growth, (*entry)->record.growth_time));
}

static void write_sites(FILE *out, const report_list *reports, enum verdict verdict, const char *heading, size_t count)
{
    fprintf(out, HEADING "%s\n", heading, count ? count_text((double)count, "site") : "none");
    FOR_EACH_ITEM(report, *reports)
        FOR_EACH_ITEM(site, report->sites)
            if (site->record.verdict == verdict)
                fprintf(out, INDENT "%s: %s; %s\n", culprit_text(&site->stack), size_text((double)site->record.bytes),
                        printable(site->reason));
}

static void write_verdicts(FILE *out, const report_list *reports, const struct summary *summary)
{
    const size_t *sites = summary->sites;
    write_sites(out, reports, VERDICT_CONVICTED, "Would be reclaimed:", sites[VERDICT_CONVICTED]);
    if (sites[VERDICT_SUSPECTED])
        write_sites(out, reports, VERDICT_SUSPECTED, "Kept for now:", sites[VERDICT_SUSPECTED]);
    if (sites[VERDICT_EXEMPT])
        write_sites(out, reports, VERDICT_EXEMPT, "Kept by your lists:", sites[VERDICT_EXEMPT]);
    write_sites(out, reports, VERDICT_ACQUITTED, "Hide pointers:", max_of(sites[VERDICT_ACQUITTED], summary->hiding));
    FOR_EACH_ITEM(report, *reports)
        if (hides_pointers(report))
            fprintf(out, INDENT "%s: the program freed a block that seemed unreachable\n",
                    culprit_text(&report->hidden));
}

static void write_unchecked(FILE *out, const report_list *reports)
{
    FOR_EACH_ITEM(report, *reports) {
        const char *reason = report_text(report, "stopped_reason");
        if (!report->has_leaks)
            fprintf(out, HEADING "%s: %s\n", "Not checked:", name_of(report),
                    *reason ? printable(reason) : "it ended by _exit or a signal, or stopped the collector, too early");
    }
}

static const char *conclusion(const struct summary *summary)
{
    if (!summary->checked)
        return "nothing could be checked.";
    if (summary->sites[VERDICT_CONVICTED])
        return "it leaks, and rtgc would reclaim the sites named above. Make sure that they are leaks: the evidence is "
               "strong, but no proof.";
    if (summary->sites[VERDICT_SUSPECTED])
        return "it seems to leak, but rtgc would reclaim nothing yet. A longer run under load may convict the sites.";
    if (summary->sites[VERDICT_ACQUITTED] || summary->sites[VERDICT_EXEMPT] || summary->hiding)
        return "rtgc would reclaim nothing. What is unreachable may be in use.";
    if (summary->leaked.blocks >= 0.5)
        return "it leaks, but too little for rtgc to reclaim anything.";
    return summary->growing ? "nothing is unreachable, so rtgc would not stop its growth." : "no leaks were found.";
}

void verdict_write(FILE *out, const report_list *reports)
{
    const struct summary summary = sum_up(reports);
    fputs("rtgc check: nothing was freed.\n", out);
    if (reports->count)
        write_back_end(out, reports);
    if (summary.checked) {
        write_leaks(out, reports, &summary);
        write_verdicts(out, reports, &summary);
    }
    write_unchecked(out, reports);
    fprintf(out, "Verdict: %s", conclusion(&summary));
    if (!reports->count)
        fputs(" No process used rtgc's heap.", out);
    if (summary.sites[VERDICT_ACQUITTED] || summary.hiding)
        fputs(" The program hides pointers: the default keeps those sites, and RTGC_LEAKS=reclaim is not safe.", out);
    if (summary.checked && summary.unchecked)
        fputs(" This does not cover the processes that were not checked.", out);
    fputc('\n', out);
}
