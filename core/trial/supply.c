#include "core/trial/supply.h"

#include "core/base/settings.h"
#include "core/leaks/witnesses.h"
#include "core/sites/sites.h"
#include "core/trial/evidence.h"

/* Those that are still reachable take a page each, so their number goes by the site's garbage. */
#define GARBAGE_PER_LIVE_WITNESS (64 * KIB)
#define MOST_LIVE_WITNESSES 1024

size_t supply_wanted(const struct dossier *dossier)
{
    return min_of(2 * evidence_witnesses_needed(dossier), MOST_SITE_WITNESSES);
}

/* A site that waits for its turn makes them in advance. */
static size_t witnesses_missing(const struct dossier *dossier)
{
    if (dossier->verdict == VERDICT_CONVICTED ? !dossier->on_trial : evidence_has_witnesses(dossier))
        return 0;
    return excess(supply_wanted(dossier),
                  dossier->on_trial ? dossier->now.cold_witnesses : dossier->now.solitary_blocks);
}

/* A new block takes as long to die as the site's others, so a site with many live blocks needs many candidates. */
void supply_order(site_tag site, bool is_due)
{
    const struct dossier *dossier = dossier_of(site);
    const size_t missing = is_due ? witnesses_missing(dossier) : 0;
    const size_t deaths =
        max_of(dossier->verdict == VERDICT_CONVICTED ? dossier->now.blocks / 2
                                                     : excess(dossier->now.blocks, dossier->earlier_blocks),
               1);
    const size_t candidates = missing * (1 + 3 * dossier->now.live_blocks / deaths);
    const size_t most_live = clamp(dossier_amount(dossier) / (settings.stress ? 1 : GARBAGE_PER_LIVE_WITNESS),
                                   (size_t)4 * MOST_SITE_WITNESSES, MOST_LIVE_WITNESSES);
    const size_t wanted = min_of(max_of(excess(candidates, dossier->now.live_witnesses), missing),
                                 excess(most_live, dossier->now.live_witnesses));
    store_relaxed(&site_at(site)->witnesses_wanted, (int32_t)wanted);
    store_relaxed(&site_at(site)->odds, (uint32_t)min_of((wanted << 32) / deaths * 8, UINT32_MAX));
}
