#include "preload/command/formats/json.h"

#include "preload/command/base/wording.h"
#include "preload/command/report/analysis.h"

static const char *truth(bool value)
{
    return value ? "true" : "false";
}

static void put_member(FILE *out, const char *before, const char *key, const char *string)
{
    fprintf(out, "%s\"%s\": ", before, key);
    put_json_string(out, string);
}

static void put_amount(FILE *out, const char *prefix, struct amount amount)
{
    fprintf(out, "\"%sbytes\": %.0f, \"%sblocks\": %.0f", prefix, amount.bytes, prefix, amount.blocks);
}

static void put_stack(FILE *out, const struct stack *stack)
{
    const char *opening = "\n    {";
    fputc('[', out);
    FOR_EACH_ITEM(place, stack->places)
        FOR_EACH_ITEM(source, place->naming->sources) {
            put_member(out, opening, "function", source->function);
            put_member(out, ", ", "file", source->file);
            fprintf(out, ", \"line\": %u, \"inlined\": %s", source->line,
                    truth(source + 1 < place->naming->sources.items + place->naming->sources.count));
            put_member(out, ", ", "module", place->module);
            fprintf(out, ", \"offset\": %lu}", place->record.offset);
            opening = ",\n    {";
        }
    fputc(']', out);
}

static void put_holder(FILE *out, const struct report *report, const struct finding *holder)
{
    for (size_t i = 0; holder && i < report->leaks.count; i++)
        if (report->leaks.items[i] == holder) {
            fprintf(out, "%zu", i);
            return;
        }
    fputs("null", out);
}

static void put_leak(FILE *out, const struct report *report, const struct finding *leak)
{
    put_amount(out, "", leak->record.leaked);
    fprintf(out, ", \"estimated\": %s, \"root_cause\": %s, ", truth(leak->record.flags & ACCOUNT_ESTIMATED),
            truth(finding_is_root_cause(leak)));
    put_amount(out, "direct_", leak->direct);
    fputs(", ", out);
    put_amount(out, "held_", leak->held);
    fputs(", \"held_by\": ", out);
    put_holder(out, report, leak->holder);
    put_member(out, ", ", "verdict", leak->site ? leak->site->verdict : NULL);
    put_member(out, ", ", "reason", leak->site ? leak->site->reason : NULL);
    fprintf(out, ", \"reclaimed_bytes\": %.0f", finding_reclaimed(leak));
}

static void put_growing(FILE *out, const struct report *report, const struct finding *entry)
{
    (void)report;
    put_amount(out, "", entry->record.reachable);
    fprintf(out, ", \"estimated\": %s, \"growth_bytes\": %lu, \"growth_ns\": %lu",
            truth(entry->record.flags & ACCOUNT_REACHABLE_ESTIMATED), entry->record.growth, entry->record.growth_time);
}

static void put_entries(FILE *out, const struct report *report, const finding_list *list,
                        void (*put)(FILE *out, const struct report *report, const struct finding *entry))
{
    fputc('[', out);
    FOR_EACH_ITEM(entry, *list) {
        fputs(entry == list->items ? "\n  {" : ",\n  {", out);
        put(out, report, *entry);
        fputs(", \"frames\": ", out);
        put_stack(out, &(*entry)->stack);
        fputc('}', out);
    }
    fputc(']', out);
}

static void put_moments(FILE *out, const struct report *report)
{
    fputc('[', out);
    FOR_EACH_ITEM(moment, report->moments)
        fprintf(out, "%s\n  {\"ago_ns\": %lu, \"resident_bytes\": %lu, \"heap_bytes\": %lu, \"reclaimed_bytes\": %lu}",
                moment == report->moments.items ? "" : ",", moment->ago, moment->resident, moment->heap,
                moment->reclaimed);
    fputc(']', out);
}

/* As in the file of RTGC_STATS. */
static void put_site(FILE *out, const struct judged_site *site)
{
    fprintf(out, "{\"site\": %u", site->record.site);
    put_member(out, ", ", "verdict", site->verdict);
    put_member(out, ", ", "reason", site->reason);
    fprintf(out, ", \"bytes\": %lu, \"blocks\": %lu, \"reclaimed\": %lu, \"frames\": [", site->record.bytes,
            site->record.blocks, site->record.reclaimed);
    FOR_EACH_ITEM(place, site->stack.places) {
        put_member(out, place == site->stack.places.items ? "{" : ", {", "function",
                   place->naming->symbol ? place->naming->symbol : "?");
        put_member(out, ", ", "file", place->module ? place->module : "?");
        fprintf(out, ", \"offset\": %lu}", place->record.offset);
    }
    fputs("]}", out);
}

void json_write_statistics(FILE *out, const struct report *report)
{
    FOR_EACH_ITEM(statistic, report->statistics) {
        if (statistic->text)
            put_member(out, "", statistic->key, statistic->text);
        else
            fprintf(out, "\"%s\": %lu", statistic->key, statistic->number);
        fputs(", ", out);
    }
    fputs("\"verdicts\": [", out);
    FOR_EACH_ITEM(site, report->sites) {
        fputs(site == report->sites.items ? "" : ", ", out);
        put_site(out, site);
    }
    fputc(']', out);
}

void json_write(FILE *out, const struct report *report)
{
    fprintf(out, "{\"pid\": %u", report->process.pid);
    put_member(out, ", ", "program", report->program);
    put_member(out, ", ", "source", method_name(report->method));
    fprintf(out, ", \"age_ns\": %lu, \"at_exit\": %s,\n", report->process.age,
            truth(report->process.occasion == OCCASION_AT_EXIT));
    put_amount(out, "leaked_", report->totals.leaked);
    fputs(", ", out);
    put_amount(out, "suppressed_", report->totals.suppressed);
    fprintf(out, ", \"unsampled_blocks\": %.0f, \"has_root_causes\": %s,\n\"leaks\": ", report->totals.unsampled.blocks,
            truth(report->totals.has_roots));
    put_entries(out, report, &report->leaks, put_leak);
    fputs(",\n\"growing\": ", out);
    put_entries(out, report, &report->growing, put_growing);
    fputs(",\n\"hidden_pointer_frames\": ", out);
    put_stack(out, &report->hidden);
    fputs(",\n\"memory\": ", out);
    put_moments(out, report);
    fputs(",\n\"statistics\": {", out);
    json_write_statistics(out, report);
    fputs("}}\n", out);
}
