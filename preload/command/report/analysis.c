#include "preload/command/report/analysis.h"

#include "core/sites/lists.h"
#include "preload/command/report/symbols.h"

#include <stdlib.h>

static int compare_account(const void *account, const void *entry)
{
    const uint32_t one = *(const uint32_t *)account, other = ((const struct finding *)entry)->record.account;
    return (one > other) - (one < other);
}

static struct finding *finding_numbered(const struct report *report, uint32_t account)
{
    return bsearch(&account, report->entries.items, report->entries.count, sizeof(struct finding), compare_account);
}

static bool is_listed(const struct stack *stack)
{
    FOR_EACH_ITEM(place, stack->places) {
        if (list_matches(LIST_SUPPRESS, place->module, place->naming->symbol))
            return true;
        FOR_EACH_ITEM(source, place->naming->sources)
            if (list_matches(LIST_SUPPRESS, NULL, source->function))
                return true;
    }
    return false;
}

static void identify(struct report *report, struct finding *entry)
{
    symbols_name_stack(report, &entry->stack);
    entry->is_suppressed = entry->record.flags & ACCOUNT_SUPPRESSED || is_listed(&entry->stack);
    FOR_EACH_ITEM(site, report->sites)
        if (site->record.site == entry->record.site)
            entry->site = site;
}

/* The totals are exact and the part may be an estimate. */
static void take_away(struct amount *from, struct amount part)
{
    from->bytes = from->bytes > part.bytes ? from->bytes - part.bytes : 0;
    from->blocks = from->blocks > part.blocks ? from->blocks - part.blocks : 0;
}

static void suppress(struct report *report, struct finding *entry, struct amount part)
{
    take_away(&entry->record.leaked, part);
    take_away(&report->totals.leaked, part);
    amount_add(&report->totals.suppressed, part, 1);
}

/* As in LeakSanitizer, what hangs from a suppressed block goes with it. */
static void share_out(struct report *report, struct finding *entry)
{
    const bool is_counted = !(entry->record.flags & ACCOUNT_UNSAMPLED);
    double largest = 0;
    entry->direct = entry->record.leaked;
    FOR_EACH_ITEM(share, entry->shares) {
        struct finding *root = finding_numbered(report, share->root);
        take_away(&entry->direct, share->own);
        if (!root || entry->is_suppressed)
            continue;
        if (root->is_suppressed) {
            suppress(report, entry, is_counted ? share->own : (struct amount){0});
            continue;
        }
        amount_add(&root->held, share->held, 1);
        if (root != entry && share->own.bytes >= largest && !(root->record.flags & ACCOUNT_UNSAMPLED)) {
            largest = share->own.bytes;
            entry->holder = root;
        }
    }
    if (entry->is_suppressed)
        suppress(report, entry, entry->record.leaked);
}

/* What has been reclaimed is taken to have been like what is left. */
static double weight_of(const struct finding *entry)
{
    const double leaked = entry->record.leaked.bytes;
    const double now = finding_is_root_cause(entry) ? entry->direct.bytes + entry->held.bytes : leaked;
    return now + (leaked > 0 ? now * finding_reclaimed(entry) / leaked : 0);
}

static int larger_first(double one, double other)
{
    return (one < other) - (one > other);
}

/* Blocks of no known site give nobody anything to fix, so they come last. */
static int rank_of(const struct finding *entry)
{
    return !entry->stack.places.count ? 2 : !finding_is_root_cause(entry);
}

static int compare_leaks(const void *a, const void *b)
{
    const struct finding *one = *(const struct finding *const *)a, *other = *(const struct finding *const *)b;
    const int by_rank = rank_of(one) - rank_of(other), by_weight = larger_first(weight_of(one), weight_of(other));
    return by_rank ? by_rank : by_weight ? by_weight : (one > other) - (one < other);
}

static int compare_growth(const void *a, const void *b)
{
    return larger_first((double)(*(const struct finding *const *)a)->record.growth,
                        (double)(*(const struct finding *const *)b)->record.growth);
}

static void sort(finding_list *list, int (*compare)(const void *, const void *))
{
    if (list->count)
        qsort(list->items, list->count, sizeof *list->items, compare);
}

void analyse(struct report *report)
{
    symbols_name_stack(report, &report->hidden);
    FOR_EACH_ITEM(site, report->sites)
        symbols_name_stack(report, &site->stack);
    FOR_EACH_ITEM(entry, report->entries)
        identify(report, entry);
    FOR_EACH_ITEM(entry, report->entries)
        share_out(report, entry);
    FOR_EACH_ITEM(entry, report->entries) {
        if (entry->is_suppressed || entry->record.flags & ACCOUNT_UNSAMPLED)
            continue;
        if (entry->record.leaked.blocks >= 0.5)
            *LIST_ADD(report->leaks) = entry;
        if (entry->record.growth)
            *LIST_ADD(report->growing) = entry;
    }
    sort(&report->leaks, compare_leaks);
    sort(&report->growing, compare_growth);
}
