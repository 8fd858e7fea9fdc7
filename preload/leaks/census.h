/* Adds up the malloc blocks by where they came from: by sampled stack under RTGC_LEAKS=report, and otherwise by site. A
 * block counts as leaked if the last cycle left it on probation. For the collector, between cycles or after a sweep. */
#ifndef PRELOAD_LEAKS_CENSUS_H
#define PRELOAD_LEAKS_CENSUS_H

#include "preload/findings/ledger.h"

/* Account 0 has the blocks that have no site, or were not sampled. */
struct heap_census {
    struct ledger ledger;
    struct totals_record totals;
};
INTERNAL struct heap_census census;

void census_take(void);
/* The same, and reads the leaked blocks to find their root causes. */
void census_take_with_roots(void);

#endif
