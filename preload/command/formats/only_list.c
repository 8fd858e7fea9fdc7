#include "preload/command/formats/only_list.h"

#include "core/leaks/dossier.h"
#include "preload/command/base/wording.h"
#include "preload/command/report/culprit.h"

#include <string.h>

/* It must read back as itself, and not as a pattern or a comment. */
static bool can_be_listed(const char *name)
{
    return name && *name && strcmp(printable(name), name) == 0 && !strpbrk(name, "*# ");
}

static bool stack_has(const struct stack *stack, const char *symbol)
{
    FOR_EACH_ITEM(place, stack->places)
        if (place->naming->symbol && strcmp(place->naming->symbol, symbol) == 0)
            return true;
    return false;
}

static bool also_names_hidden_data(const report_list *reports, const char *symbol)
{
    FOR_EACH_ITEM(report, *reports) {
        if (stack_has(&report->hidden, symbol))
            return true;
        FOR_EACH_ITEM(site, report->sites)
            if (site->record.verdict == VERDICT_ACQUITTED && stack_has(&site->stack, symbol))
                return true;
    }
    return false;
}

/* A pattern takes in all that its function leads to, so it names the innermost that is not shared. NULL if none will
 * do. */
static const char *symbol_for(const report_list *reports, const struct stack *stack)
{
    FOR_EACH_ITEM(place, stack->places) {
        const char *symbol = place->naming->symbol;
        if (place_is_general(place))
            continue;
        if (!can_be_listed(symbol))
            return NULL;
        if (!also_names_hidden_data(reports, symbol))
            return symbol;
    }
    return NULL;
}

size_t only_list_write(FILE *out, const report_list *reports)
{
    size_t count = 0;
    fputs("# For RTGC_LEAK_ONLY: the sites that rtgc check saw convicted. Delete any that is no leak.\n", out);
    FOR_EACH_ITEM(report, *reports)
        FOR_EACH_ITEM(site, report->sites) {
            if (site->record.verdict != VERDICT_CONVICTED)
                continue;
            const char *symbol = symbol_for(reports, &site->stack);
            fprintf(out, "\n# %s: %s\n", culprit_text(&site->stack), size_text((double)site->record.bytes));
            if (symbol)
                fprintf(out, "leak:^%s$\n", symbol);
            else
                fputs("# No function of its own has a symbol, so it cannot be named. Is the file stripped?\n", out);
            count += symbol != NULL;
        }
    return count;
}
