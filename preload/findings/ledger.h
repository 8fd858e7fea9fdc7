/* The heap's blocks added up by where they came from, with an account for each site or stack. Now and then the sums
 * are remembered, which shows the accounts that keep growing. */
#ifndef PRELOAD_FINDINGS_LEDGER_H
#define PRELOAD_FINDINGS_LEDGER_H

#include "preload/findings/graph.h"
#include "preload/findings/records.h"

#define LEDGER_MEMORY 8

struct account {
    struct amount leaked, reachable;
    struct amount reported; /* what had leaked when it was last printed */
    uint32_t flags;         /* of enum account_flag */
    uint32_t site;
    uint32_t stack;
    uint32_t first_share;      /* plus one */
    float sums[LEDGER_MEMORY]; /* of its bytes, the newest last */
};

struct ledger {
    struct table accounts, shares;
    nanoseconds times[LEDGER_MEMORY]; /* of the sums; zero for those that have not been taken */
};

/* Opens it, and all below it, if need be. NULL if there is no memory. */
struct account *ledger_open(struct ledger *ledger, size_t number);

static inline struct account *ledger_account(const struct ledger *ledger, size_t number)
{
    return TABLE_ITEMS(struct account, ledger->accounts) + number;
}

/* Before the blocks are counted afresh. */
void ledger_reset(struct ledger *ledger);
void ledger_remember(struct ledger *ledger, nanoseconds now);
/* Books which accounts hold which, once the graph's roots are known. */
void ledger_share_out(struct ledger *ledger, const struct graph *graph);

/* Writes the accounts that have leaks or keep growing. `write_frames` is given each after its record. */
void ledger_write(const struct ledger *ledger, nanoseconds now, struct sink *sink,
                  void (*write_frames)(const struct account *account, struct sink *sink));

#endif
