#include "preload/command/target/remote_leaks.h"

#include "core/os/kernel.h"
#include "preload/command/target/remote_trace.h"
#include "preload/findings/ledger.h"

#include <elf.h>

/* A block is a leak if every trace finds it unreachable. The sums between them show what grows. */
#define TRACES 4
#define GAP (250 * MILLISECOND)

static struct {
    const struct peek *peek;
    area_list areas;
    struct ledger ledger;
    struct graph graphs[2];
    struct moment_record moments[TRACES];
} survey;

static bool is_unreachable(const struct node *node)
{
    return node->root != NODE_REACHABLE;
}

/* What was reachable before, or is new, keeps what it points to as well. */
static void keep_what_was_kept(struct graph *graph, const struct graph *before)
{
    for (size_t index = 0; index < graph->nodes.count; index++) {
        const struct node *node = graph_node(graph, index);
        const uint32_t earlier = is_unreachable(node) ? graph_find(before, node->cell.start) : NO_NODE;
        if (is_unreachable(node) && (earlier == NO_NODE || !is_unreachable(graph_node(before, earlier)) ||
                                     graph_node(before, earlier)->account != node->account))
            graph_link(graph, NO_NODE, node->cell.start);
    }
}

/* Books either the unreachable blocks or the others, and returns their total. */
static struct amount count(const struct graph *graph, bool unreachable)
{
    struct amount total = {0};
    for (size_t index = 0; index < graph->nodes.count; index++) {
        const struct node *node = graph_node(graph, index);
        struct account *account = ledger_open(&survey.ledger, node->account);
        if (!account)
            fail(STATUS_FAILED, "out of memory");
        if (is_unreachable(node) != unreachable)
            continue;
        account->site = node->account;
        amount_add(unreachable ? &account->leaked : &account->reachable, (struct amount){node->bytes, 1}, 1);
        amount_add(&total, (struct amount){node->bytes, 1}, 1);
    }
    return total;
}

/* Until it is written, `ago` holds the time itself. */
static struct moment_record present(void)
{
    struct stats now;
    peek_read(survey.peek, survey.peek->beacon.stats, &now, sizeof now);
    return (struct moment_record){os_now(), target_find(survey.peek->target->pid).resident, now.heap_bytes,
                                  now.reclaimed_bytes};
}

/* A loaded file's mappings follow each other. */
static void write_frame(struct sink *sink, uintptr_t address)
{
    uintptr_t file_start = 0;
    const char *path = NULL;
    FOR_EACH_ITEM(area, survey.areas) {
        const bool is_file = area->mapping.name[0] == '/';
        file_start = is_file && !area->mapping.offset ? area->mapping.range.start : file_start;
        if (range_has(area->mapping.range, address)) {
            path = is_file ? area->mapping.name : NULL;
            break;
        }
    }
    Elf64_Ehdr header;
    const bool has_base =
        path && peek_read(survey.peek, (const void *)file_start, &header, sizeof header) && header.e_type == ET_DYN;
    const struct frame_record record = {.offset = address - (has_base ? file_start : 0)};
    record_write(sink, RECORD_FRAME, &record, sizeof record, path);
}

static void write_frames(const struct account *account, struct sink *sink)
{
    struct site site;
    remote_site_read(survey.peek, (site_tag)account->site, &site);
    for (size_t i = 0; i < site.depth && site.frames[i]; i++)
        write_frame(sink, site.frames[i] - 1);
}

static void note_suppressions(void)
{
    for (size_t number = 0; number < survey.ledger.accounts.count; number++) {
        struct site site;
        remote_site_read(survey.peek, (site_tag)number, &site);
        ledger_account(&survey.ledger, number)->flags |= site.listing == LISTING_SUPPRESSED ? ACCOUNT_SUPPRESSED : 0;
    }
}

/* What is unreachable but too young to be called a leak must not pass for growth, so it is counted before it is kept.
 */
static bool trace(size_t number, struct graph *graph, const struct graph *before)
{
    survey.moments[number] = present();
    const struct remote_heap remote = remote_heap_read(survey.peek);
    if (!remote_trace(survey.peek, &remote, graph))
        return false;
    ledger_reset(&survey.ledger);
    count(graph, false);
    if (number)
        keep_what_was_kept(graph, before);
    return true;
}

static void write_findings(struct graph *graph, struct sink *sink)
{
    const struct totals_record totals = {.leaked = count(graph, true), .has_roots = true};
    const nanoseconds now = survey.moments[TRACES - 1].ago;
    graph_find_roots(graph);
    ledger_share_out(&survey.ledger, graph);
    note_suppressions();
    for (struct moment_record *moment = survey.moments; moment < survey.moments + TRACES; moment++) {
        moment->ago = now - moment->ago;
        record_write(sink, RECORD_MOMENT, moment, sizeof *moment, NULL);
    }
    record_write(sink, RECORD_TOTALS, &totals, sizeof totals, NULL);
    survey.areas = target_areas(survey.peek->target, false);
    ledger_write(&survey.ledger, now, sink, write_frames);
}

void remote_leaks_write(const struct peek *peek, struct sink *sink)
{
    survey.peek = peek;
    for (size_t number = 0; number < TRACES; number++) {
        if (number) {
            ledger_remember(&survey.ledger, survey.moments[number - 1].ago);
            os_sleep(excess(survey.moments[number - 1].ago + GAP, os_now()));
        }
        if (!trace(number, &survey.graphs[number % 2], &survey.graphs[1 - number % 2])) {
            record_write(sink, RECORD_FAILURE, NULL, 0, "it has ended, or is too large to be traced from outside");
            return;
        }
    }
    write_findings(&survey.graphs[(TRACES - 1) % 2], sink);
}
