#include "preload/leaks/census.h"

#include "core/heap/snug.h"
#include "core/leaks/garbage.h"
#include "core/leaks/witnesses.h"
#include "core/os/filter.h"
#include "core/os/limits.h"
#include "core/sites/sites.h"
#include "preload/leaks/sample.h"
#include "preload/leaks/stacks.h"

/* The graph may take this part of the memory that the process has left. */
#define ROOM_PART 4
#define MOST_NODES (TABLE_CAPACITY / sizeof(struct node))

struct heap_census census;
static struct graph graph;

/* Some cells of one bitmap word that count alike. */
struct batch {
    uint64_t cells;
    struct account *account; /* NULL if they do not count */
    size_t bytes;            /* of each */
    float weight;
};

static struct account *account_of_stack(uint32_t number)
{
    struct call_stack *stack = call_stack_at(number);
    const size_t wanted = stack->account ? stack->account : max_of(census.ledger.accounts.count, 1);
    struct account *account = ledger_open(&census.ledger, wanted);
    if (account) {
        account->stack = number;
        stack->account = (uint32_t)wanted;
    }
    return account;
}

static struct batch take_sampled(struct span *span, size_t word, uint64_t cells)
{
    const struct cell cell = {span, word * 64 + lowest_bit(cells)};
    const struct cell_note note = *cell_note(cell);
    struct account *account = note.site == STACK_OURS ? NULL : account_of_stack(note.site);
    if (account && cell_site(cell) != NO_SITE && cell_is_on_probation(cell))
        account->site = cell_site(cell);
    return (struct batch){cell_bit(cell), account, note.bytes, note.weight};
}

static struct batch take_tagged(struct span *span, size_t word, uint64_t cells)
{
    site_tag site;
    const uint64_t group = tags_take_group(span_tags(span, word), &cells, &site);
    struct account *account = ledger_open(&census.ledger, site);
    if (account && site != NO_SITE) {
        account->site = site;
        account->flags |= site_at(site)->listing == LISTING_SUPPRESSED ? ACCOUNT_SUPPRESSED : 0;
    }
    return (struct batch){group, account, load_relaxed(&span->cell_bytes), 1};
}

/* The batch of the lowest of the cells. */
static struct batch first_batch(struct span *span, size_t word, uint64_t cells)
{
    if (span->space == SPACE_SAMPLED)
        return take_sampled(span, word, cells);
    if (!leaks_are_reported())
        return take_tagged(span, word, cells);
    struct account *account = ledger_open(&census.ledger, 0);
    if (account)
        account->flags |= ACCOUNT_UNSAMPLED;
    return (struct batch){cells, account, span_usable_bytes(span), 1};
}

static uint64_t leaked_cells(struct span *span, size_t word)
{
    return load_relaxed(&span_cold_bits(span, word)->probation) & span_allocated(span, word);
}

static void count_word(struct span *span, size_t word)
{
    const uint64_t leaked = leaked_cells(span, word);
    for (uint64_t cells = span_allocated(span, word) & ~quarantined_cells(span, word); cells;) {
        const struct batch batch = first_batch(span, word, cells);
        cells &= ~batch.cells;
        if (!batch.account)
            continue;
        const struct amount one = {(double)batch.bytes, 1};
        amount_add(&batch.account->leaked, one, (double)batch.weight * count_bits(batch.cells & leaked));
        amount_add(&batch.account->reachable, one, (double)batch.weight * count_bits(batch.cells & ~leaked));
        amount_add(&census.totals.leaked, one, count_bits(batch.cells & leaked));
        batch.account->flags |= batch.weight > 1 && batch.cells & leaked ? ACCOUNT_ESTIMATED : 0;
        batch.account->flags |= batch.weight > 1 && batch.cells & ~leaked ? ACCOUNT_REACHABLE_ESTIMATED : 0;
    }
}

void census_take(void)
{
    ledger_reset(&census.ledger);
    census.totals = (struct totals_record){.is_sampled = leaks_are_reported()};
    FOR_EACH_SPAN(span)
        for (size_t word = 0; space_is_malloc(span->space) && word < span->words; word++)
            count_word(span, word);
    if (leaks_are_reported() && census.ledger.accounts.count)
        census.totals.unsampled = ledger_account(&census.ledger, 0)->leaked;
    census.totals.suppressed =
        (struct amount){(double)load_relaxed(&stats.suppressed_bytes), (double)load_relaxed(&stats.suppressed_blocks)};
}

static void add_nodes(struct span *span)
{
    for (size_t word = 0; space_is_malloc(span->space) && word < span->words; word++)
        for (uint64_t cells = leaked_cells(span, word); cells; cells &= cells - 1) {
            const struct batch batch = first_batch(span, word, cells & -cells);
            if (batch.account)
                graph_add(&graph, cell_range((struct cell){span, word * 64 + lowest_bit(cells)}), batch.bytes,
                          batch.weight, (uint32_t)(batch.account - ledger_account(&census.ledger, 0)));
        }
}

static void link_copy(struct reader *reader, struct range copy, uintptr_t origin)
{
    (void)reader;
    graph_link_copy(&graph, copy, origin, sizeof(uintptr_t));
}

static struct reader *link_reader;

static void read_garbage(const struct garbage *garbage)
{
    cells_read_some(link_reader, garbage->span, garbage->word, garbage_readable(garbage));
}

/* Reading a witness would pass for the program's use of it, and acquit its site. */
static void link_witnesses(void)
{
    FOR_EACH_WITNESS(witness) {
        const uint32_t from = graph_find(&graph, witness->bytes.start);
        for (size_t i = witness->pointers.start; from != NO_NODE && i < witness->pointers.end; i++)
            graph_link(&graph, from, witness_pointer(i) & ADDRESS_MASK);
    }
}

void census_take_with_roots(void)
{
    census_take();
    const size_t most = min_of(limits_room(0) / ROOM_PART / sizeof(struct node), MOST_NODES);
    if (census.totals.leaked.blocks > (double)most || !(link_reader = reader_begin()))
        return;
    graph_clear(&graph);
    spans_visit(add_nodes);
    link_reader->consume = link_copy;
    garbage_visit(read_garbage);
    reader_flush(link_reader);
    link_witnesses();
    graph_find_roots(&graph);
    census.totals.has_roots = !graph.incomplete;
    if (census.totals.has_roots)
        ledger_share_out(&census.ledger, &graph);
    graph_clear(&graph);
}
