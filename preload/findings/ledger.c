#include "preload/findings/ledger.h"

#include <string.h>

/* Data that is built once rises at two sums at most, unless building it takes long. */
#define FEWEST_RISES 3
#define LEAST_GROWTH (64 * KIB)
/* Several samples' worth, so that chance does not pass for growth. */
#define LEAST_ESTIMATED_GROWTH (4 * MIB)
/* As parts of what is reachable: the least growth, and the dip that a busy site may be in. */
#define GROWTH_PART 16
#define DIP_PART 32

struct share {
    struct share_record record;
    uint32_t next; /* plus one */
};

struct account *ledger_open(struct ledger *ledger, size_t number)
{
    const size_t missing = excess(number + 1, ledger->accounts.count);
    void *added = missing ? table_add(&ledger->accounts, missing, sizeof(struct account)) : NULL;
    if (missing && !added)
        return NULL;
    if (added)
        memset(added, 0, missing * sizeof(struct account));
    return ledger_account(ledger, number);
}

void ledger_reset(struct ledger *ledger)
{
    ledger->shares.count = 0;
    for (size_t number = 0; number < ledger->accounts.count; number++) {
        struct account *account = ledger_account(ledger, number);
        account->leaked = account->reachable = (struct amount){0};
        account->flags = account->first_share = 0;
    }
}

void ledger_remember(struct ledger *ledger, nanoseconds now)
{
    memmove(ledger->times, ledger->times + 1, sizeof ledger->times - sizeof *ledger->times);
    ledger->times[LEDGER_MEMORY - 1] = now;
    for (size_t number = 0; number < ledger->accounts.count; number++) {
        struct account *account = ledger_account(ledger, number);
        memmove(account->sums, account->sums + 1, sizeof account->sums - sizeof *account->sums);
        account->sums[LEDGER_MEMORY - 1] = (float)account->reachable.bytes;
    }
}

static struct share *share_at(const struct ledger *ledger, uint32_t number)
{
    return number ? TABLE_ITEMS(struct share, ledger->shares) + number - 1 : NULL;
}

static struct share *share_for(struct ledger *ledger, struct account *account, uint32_t root)
{
    struct share *share = share_at(ledger, account->first_share);
    while (share && share->record.root != root)
        share = share_at(ledger, share->next);
    if (!share && (share = table_add(&ledger->shares, 1, sizeof *share))) {
        *share = (struct share){{.root = root}, account->first_share};
        account->first_share = (uint32_t)ledger->shares.count;
    }
    return share;
}

void ledger_share_out(struct ledger *ledger, const struct graph *graph)
{
    for (size_t index = 0; index < graph->nodes.count; index++) {
        const struct node *node = graph_node(graph, index);
        if (node->root == index || node->root == NODE_REACHABLE)
            continue;
        const struct node *root = graph_node(graph, node->root);
        struct share *share = share_for(ledger, ledger_account(ledger, node->account), root->account);
        if (!share)
            continue;
        amount_add(&share->record.own, (struct amount){node->bytes, 1}, node->weight);
        amount_add(&share->record.held, (struct amount){node->bytes, 1}, root->weight);
    }
}

/* A sum includes garbage that no cycle had found yet. That can hide growth, but not feign it: what is reachable now is
 * known exactly, and must be about as much as any sum. */
static bool keeps_growing(const struct account *account, size_t oldest)
{
    const float now = (float)account->reachable.bytes;
    size_t rises = 0;
    for (size_t i = oldest; i < LEDGER_MEMORY; i++) {
        if (account->sums[i] > now + now / DIP_PART)
            return false;
        rises += (i + 1 < LEDGER_MEMORY ? account->sums[i + 1] : now) > account->sums[i];
    }
    const size_t least = account->flags & ACCOUNT_REACHABLE_ESTIMATED ? LEAST_ESTIMATED_GROWTH : LEAST_GROWTH;
    return rises >= FEWEST_RISES && now > account->sums[LEDGER_MEMORY - 2] &&
           now - account->sums[oldest] >= (float)max_of(least, (size_t)now / GROWTH_PART);
}

static struct account_record record_of(const struct ledger *ledger, uint32_t number, nanoseconds now)
{
    const struct account *account = ledger_account(ledger, number);
    struct account_record record = {number, account->site, account->flags, .leaked = account->leaked,
                                    .reachable = account->reachable};
    size_t oldest = 0;
    while (oldest < LEDGER_MEMORY && !ledger->times[oldest])
        oldest++;
    /* Blocks of no known origin come and go with their spans' tags. */
    if (number && keeps_growing(account, oldest)) {
        record.growth = (uint64_t)(account->reachable.bytes - account->sums[oldest]);
        record.growth_time = now - ledger->times[oldest];
    }
    return record;
}

void ledger_write(const struct ledger *ledger, nanoseconds now, struct sink *sink,
                  void (*write_frames)(const struct account *account, struct sink *sink))
{
    for (uint32_t number = 0; number < ledger->accounts.count; number++) {
        const struct account *account = ledger_account(ledger, number);
        const struct account_record record = record_of(ledger, number, now);
        if (record.leaked.blocks == 0 && !record.growth)
            continue;
        record_write(sink, RECORD_ACCOUNT, &record, sizeof record, NULL);
        write_frames(account, sink);
        for (const struct share *share = share_at(ledger, account->first_share); share;
             share = share_at(ledger, share->next))
            record_write(sink, RECORD_SHARE, &share->record, sizeof share->record, NULL);
    }
}
