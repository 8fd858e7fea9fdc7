#include "preload/leaks/printing.h"

#include "core/base/sort.h"
#include "core/os/kernel.h"
#include "core/os/message.h"
#include "core/os/standard_error.h"
#include "core/trial/verdicts.h"
#include "preload/leaks/census.h"
#include "preload/leaks/renderer.h"
#include "preload/leaks/statement.h"

/* While the program runs, a site is printed again when it has grown by this factor, and only so many at a time. */
#define NEWSWORTHY_GROWTH 1.5
#define MOST_SITES_AS_IT_GOES 10
#define LONGEST_NAME 640
#define LONGEST_PATH 280

struct ranked_account {
    struct account *account;
    double rank; /* lowest first */
};

static struct {
    struct table chosen;
    struct amount total_reported;
    struct buffer findings;
} printing;

#define FOR_EACH_CHOSEN(entry_)                                                                     \
    for (const struct ranked_account *entry_ = TABLE_ITEMS(struct ranked_account, printing.chosen); \
         (entry_) < TABLE_ITEMS(struct ranked_account, printing.chosen) + printing.chosen.count; (entry_)++)

static bool has_grown(struct amount now, struct amount then)
{
    return now.blocks > 0 && now.bytes + now.blocks >= (then.bytes + then.blocks) * NEWSWORTHY_GROWTH;
}

/* Largest first. */
static void choose(enum occasion occasion)
{
    printing.chosen.count = 0;
    for (size_t number = 1; number < census.ledger.accounts.count; number++) {
        struct account *account = ledger_account(&census.ledger, number);
        if (!has_grown(account->leaked, occasion == OCCASION_AT_EXIT ? (struct amount){0} : account->reported))
            continue;
        struct ranked_account *entry = table_add(&printing.chosen, 1, sizeof *entry);
        if (entry)
            *entry = (struct ranked_account){account, -account->leaked.bytes};
    }
    SORT_BY(struct ranked_account, TABLE_ITEMS(struct ranked_account, printing.chosen), printing.chosen.count, rank);
    if (occasion != OCCASION_AT_EXIT)
        printing.chosen.count = min_of(printing.chosen.count, MOST_SITES_AS_IT_GOES);
}

static void print_stack(const struct call_stack *stack)
{
    if (!stack->depth)
        say("    " NO_STACK_LINE);
    for (size_t i = 0; i < stack->depth; i++) {
        struct module *module = stack->frames[i].module;
        const uintptr_t offset = call_frame_offset(&stack->frames[i]);
        const char *function = module ? module_function_at(module, offset) : NULL;
        struct text name = {0}, path = {0};
        text_add_escaped(&name, function ? function : "?", LONGEST_NAME);
        text_add_escaped(&path, module ? module->path : "?", LONGEST_PATH);
        say("    #%zu %s (%s+0x%lx)", i, name.bytes, path.bytes, offset);
    }
}

static void print_account(const struct account *account)
{
    say("leak of %s, allocated at",
        amount_describe(account->leaked, account->flags & ACCOUNT_ESTIMATED ? "about " : "").bytes);
    print_stack(call_stack_at(account->stack));
    const struct text verdict = verdict_describe((site_tag)account->site);
    if (verdict.length)
        say("    its site is %s", verdict.bytes);
}

static void print_plainly(enum occasion occasion)
{
    const struct totals_record *totals = &census.totals;
    say("process %d %s: %s unreachable", os_pid(), occasion == OCCASION_AT_EXIT ? "at exit" : "so far",
        amount_describe(totals->leaked, totals->unsampled.blocks > 0 ? "up to " : "").bytes);
    FOR_EACH_CHOSEN(entry)
        print_account(entry->account);
    if (totals->unsampled.blocks > 0)
        say("%lu " UNSAMPLED_LINE, (uint64_t)totals->unsampled.blocks);
    if (totals->suppressed.blocks > 0 && occasion == OCCASION_AT_EXIT)
        say("RTGC_LEAK_SUPPRESS left out %s", amount_describe(totals->suppressed, "").bytes);
    modules_close();
}

static bool print_by_command(enum occasion occasion)
{
    if (!renderer_is_at_hand())
        return false;
    census_take_with_roots();
    choose(occasion);
    for (size_t number = 0; number < census.ledger.accounts.count; number++)
        ledger_account(&census.ledger, number)->flags |= ACCOUNT_OLD_NEWS;
    FOR_EACH_CHOSEN(entry)
        entry->account->flags &= ~(uint32_t)ACCOUNT_OLD_NEWS;
    struct sink *sink = buffer_reset(&printing.findings);
    statement_begin(sink, occasion, 0);
    statement_add_leaks(sink);
    const bool printed = statement_end(sink) && renderer_print(&printing.findings);
    buffer_reset(&printing.findings);
    return printed;
}

void print_leaks(enum occasion occasion)
{
    choose(occasion);
    const struct amount known = occasion == OCCASION_AT_EXIT ? (struct amount){0} : printing.total_reported;
    if ((!printing.chosen.count && !has_grown(census.totals.leaked, known)) || standard_error() < 0)
        return;
    if (!print_by_command(occasion))
        print_plainly(occasion);
    printing.total_reported = census.totals.leaked;
    FOR_EACH_CHOSEN(entry)
        entry->account->reported = entry->account->leaked;
}

void print_hidden_pointer(const struct call_stack *stack)
{
    say("a block that the program held only by a hidden pointer was allocated at");
    print_stack(stack);
    modules_close();
}
