#include "preload/command/formats/plain.h"

#include "preload/command/base/wording.h"
#include "preload/command/report/analysis.h"
#include "preload/command/report/culprit.h"

#define LIBRARY_PREFIX "rtgc: "

static const char *or_unknown(const char *name)
{
    return printable(name ? name : "?");
}

static const char *amount_text(struct amount amount, bool is_estimate)
{
    const char *about = is_estimate ? "about " : "";
    if (amount.bytes < MIB)
        return format_string("%s", amount_describe(amount, about).bytes);
    return format_string("%s%s in %s", about, size_text(amount.bytes), count_text(amount.blocks, "block"));
}

static void write_stack(FILE *out, const struct stack *stack)
{
    size_t number = 0;
    FOR_EACH_ITEM(place, stack->places)
        FOR_EACH_ITEM(source, place->naming->sources) {
            const bool is_inlined = source + 1 < place->naming->sources.items + place->naming->sources.count;
            fprintf(out, "    #%zu %s ", number++, or_unknown(source->function));
            if (source->file)
                fprintf(out, "%s:%u", printable(source->file), source->line);
            else
                fprintf(out, "(%s+0x%lx)", or_unknown(place->module), place->record.offset);
            fputs(is_inlined ? " (inlined)\n" : "\n", out);
        }
}

static void write_library_sources(FILE *out, const struct naming *naming)
{
    for (size_t i = 0; i < naming->sources.count; i++) {
        const struct source *source = &naming->sources.items[i];
        if (!source->file)
            continue;
        fprintf(out, LIBRARY_PREFIX "         at %s:%u", printable(source->file), source->line);
        if (i + 1 < naming->sources.count)
            fprintf(out, " in %s, inlined", or_unknown(source->function));
        fputc('\n', out);
    }
}

/* Scripts take a numbered frame for part of a leak. */
static void write_library_stack(FILE *out, const struct stack *stack, bool is_leak)
{
    if (!stack->places.count)
        fputs(LIBRARY_PREFIX "    " NO_STACK_LINE "\n", out);
    FOR_EACH_ITEM(place, stack->places) {
        const struct naming *naming = place->naming;
        fprintf(out, LIBRARY_PREFIX "    %s %s (%s+0x%lx)\n",
                is_leak ? format_string("#%td", place - stack->places.items) : "in",
                or_unknown(naming->sources.items[naming->sources.count - 1].function), or_unknown(place->module),
                place->record.offset);
        write_library_sources(out, naming);
    }
}

/* NULL if there is nothing to say. */
static const char *relation_text(const struct finding *entry)
{
    const bool is_estimate = entry->record.flags & ACCOUNT_ESTIMATED;
    if (!finding_is_root_cause(entry))
        return entry->holder ? format_string("indirect: held by the leak from %s", culprit_text(&entry->holder->stack))
                             : "indirect: held by other leaked blocks";
    if (entry->held.blocks < 0.5 && !entry->holder)
        return NULL;
    const char *text = format_string("root cause: %s", amount_text(entry->direct, is_estimate));
    if (entry->held.blocks >= 0.5)
        text = format_string("%s, holding %s indirectly", text, amount_text(entry->held, is_estimate));
    return entry->holder
               ? format_string("%s; others are held by the leak from %s", text, culprit_text(&entry->holder->stack))
               : text;
}

static void write_verdict(FILE *out, const char *prefix, const struct finding *entry)
{
    if (!entry->site)
        return;
    fprintf(out, "%s    its site is %s: %s", prefix, printable(entry->site->verdict), printable(entry->site->reason));
    if (entry->site->record.reclaimed)
        fprintf(out, "; %s reclaimed so far", size_text(finding_reclaimed(entry)));
    fputc('\n', out);
}

static const char *growth_text(const struct finding *entry)
{
    return format_string("%s, up by %s in the last %s",
                         amount_text(entry->record.reachable, entry->record.flags & ACCOUNT_REACHABLE_ESTIMATED),
                         size_text((double)entry->record.growth), time_text(entry->record.growth_time));
}

static void write_caveats(FILE *out, const char *prefix, const struct report *report)
{
    if (report->totals.unsampled.blocks > 0)
        fprintf(out, "%s%.0f " UNSAMPLED_LINE "\n", prefix, report->totals.unsampled.blocks);
    if (!report->totals.has_roots && report->leaks.count)
        fprintf(out, "%sthere are too many blocks to find the root causes among them\n", prefix);
}

void plain_write_for_library(FILE *out, const struct report *report)
{
    const bool is_final = report->process.occasion == OCCASION_AT_EXIT;
    const struct totals_record *totals = &report->totals;
    fprintf(out, LIBRARY_PREFIX "process %u %s: %s unreachable\n", report->process.pid, is_final ? "at exit" : "so far",
            amount_describe(totals->leaked, totals->unsampled.blocks > 0 ? "up to " : "").bytes);
    FOR_EACH_ITEM(leak, report->leaks) {
        const struct account_record *record = &(*leak)->record;
        if (record->flags & ACCOUNT_OLD_NEWS)
            continue;
        fprintf(out, LIBRARY_PREFIX "leak of %s, allocated at\n",
                amount_describe(record->leaked, record->flags & ACCOUNT_ESTIMATED ? "about " : "").bytes);
        write_library_stack(out, &(*leak)->stack, true);
        write_verdict(out, LIBRARY_PREFIX, *leak);
        if (relation_text(*leak))
            fprintf(out, LIBRARY_PREFIX "    %s\n", relation_text(*leak));
    }
    FOR_EACH_ITEM(entry, report->growing) {
        fprintf(out, LIBRARY_PREFIX "reachable, but growing: %s, allocated\n", growth_text(*entry));
        write_library_stack(out, &(*entry)->stack, false);
    }
    write_caveats(out, LIBRARY_PREFIX, report);
    if (totals->suppressed.blocks > 0 && is_final)
        fprintf(out, LIBRARY_PREFIX "RTGC_LEAK_SUPPRESS left out %s\n", amount_describe(totals->suppressed, "").bytes);
}

static void write_heading(FILE *out, const struct report *report)
{
    const uint64_t reclaimed = report_number(report, "reclaimed_bytes");
    fprintf(out, "Process %u (%s), %s %s: ", report->process.pid, printable(file_name_of(report->program)),
            report->process.occasion == OCCASION_AT_EXIT ? "at its exit after" : "after",
            time_text(report->process.age));
    if (report->totals.leaked.blocks >= 0.5)
        fprintf(out, "%s unreachable", amount_text(report->totals.leaked, false));
    else
        fputs("no leaks found", out);
    if (reclaimed)
        fprintf(out, ", and %s reclaimed so far", size_text((double)reclaimed));
    fputc('\n', out);
    if (report->method == METHOD_MEMORY)
        fputs("Its memory was read from outside, so a block that only a register holds counts as leaked.\n", out);
}

static void write_leak(FILE *out, const struct report *report, const struct finding *leak, size_t number)
{
    fprintf(out, "\nLeak %zu: %s\n", number, amount_text(leak->record.leaked, leak->record.flags & ACCOUNT_ESTIMATED));
    if (relation_text(leak))
        fprintf(out, "    %s\n", relation_text(leak));
    write_verdict(out, "", leak);
    write_stack(out, &leak->stack);
    if (!leak->stack.places.count)
        fprintf(out, "    %s\n",
                report->totals.is_sampled ? NO_STACK_LINE
                                          : "no site was recorded for these; `rtgc check` records whole stacks");
}

void plain_write(FILE *out, const struct report *report)
{
    write_heading(out, report);
    for (size_t i = 0; i < report->leaks.count; i++)
        write_leak(out, report, report->leaks.items[i], i + 1);
    FOR_EACH_ITEM(entry, report->growing) {
        fprintf(out, "\nReachable, but growing: %s\n", growth_text(*entry));
        write_stack(out, &(*entry)->stack);
    }
    if (report->hidden.places.count) {
        fputs("\nHeld by a hidden pointer: a block that the program freed though it seemed unreachable\n", out);
        write_stack(out, &report->hidden);
    }
    if (report->totals.suppressed.blocks > 0)
        fprintf(out, "\nSuppressed: %s\n", amount_text(report->totals.suppressed, false));
    write_caveats(out, "\nNote: ", report);
}
