#include "core/trial/evidence.h"

#include "core/base/settings.h"
#include "core/leaks/witnesses.h"
#include "core/sites/origin.h"
#include "core/sites/sites.h"
#include "core/trial/verdicts.h"

#define FEWEST_GROWTHS 3
/* A site is watched for at most this part of the bound, once that is needed. */
#define WATCH_PART 6
/* A processor may mark a page as accessed by speculation, so one touch only raises a doubt. */
#define TOUCHES_THAT_ACQUIT 2
#define LOOKS_THAT_FORGIVE 64

/* A site needs this many witnesses, or fewer if they would come to many times the least amount. */
#define USUAL_WITNESSES 24
#define AMOUNTS_OF_WITNESSES 8

struct standard standard;

size_t evidence_witnesses_needed(const struct dossier *dossier)
{
    const size_t block_bytes = dossier->now.bytes / max_of(dossier->now.blocks, 1);
    return clamp(AMOUNTS_OF_WITNESSES * standard.least_amount / max_of(block_bytes, 1), FEWEST_WITNESSES,
                 USUAL_WITNESSES);
}

static void note_growth(struct dossier *dossier)
{
    dossier->grew = evidence_has_grown(dossier);
    dossier->grown_to = dossier->grew ? dossier->now.blocks : dossier->grown_to;
    dossier->growths += dossier->grew;
    dossier->still_looks = dossier->grew ? 0 : dossier->still_looks + 1;
}

static void note_watch(struct dossier *dossier)
{
    if (++dossier->quiet_looks > LOOKS_THAT_FORGIVE && dossier->verdict == VERDICT_CONVICTED)
        dossier->touches = 0;
    /* The watch says nothing of blocks that have been reachable since it began. */
    if (2 * dossier->now.old_witnesses < evidence_witnesses_needed(dossier))
        dossier->watched_from = 0;
    if (!dossier->watched_from && evidence_has_witnesses(dossier))
        dossier->watched_from = dossier_amount(dossier) + 1;
}

const char *evidence_of_use(site_tag site)
{
    const struct dossier *dossier = dossier_of(site);
    if (atomic_load(&site_at(site)->used))
        return "the program freed or resized one of its unreachable blocks";
    if (dossier->written)
        return "the program wrote to one of its unreachable blocks";
    return dossier->touches >= TOUCHES_THAT_ACQUIT ? "the program goes on using its unreachable blocks" : NULL;
}

/* A site is watched until its garbage has doubled, if there is room for that. */
static size_t growth_to_watch(const struct dossier *dossier)
{
    if (standard.in_question < standard.aim)
        return dossier->watched_from;
    return min_of(dossier->watched_from / (standard.crowded ? 2 * GROWTH_PART : 4), standard.bound / WATCH_PART);
}

const char *evidence_wanting(const struct dossier *dossier)
{
    const size_t amount = dossier_amount(dossier);
    if (amount < standard.least_amount)
        return dossier->now.bytes < standard.least_amount ? "its garbage is still small"
                                                          : "blocks that must stay point to its garbage";
    if (!witnesses.can_watch)
        return "the kernel cannot tell whether its garbage is being read";
    if (!dossier->grew || dossier->growths < FEWEST_GROWTHS)
        return "its garbage has not been seen to keep growing";
    if (!dossier->on_trial)
        return "larger sites are being tried first";
    if (!evidence_has_witnesses(dossier) || !dossier->watched_from || dossier_is_in_doubt(dossier) ||
        amount < dossier->watched_from + growth_to_watch(dossier))
        return "samples of its garbage are being watched";
    return amount < dossier->search_from ? dossier->put_off : NULL;
}

static bool is_large(const struct dossier *dossier)
{
    return dossier->now.bytes + dossier->held_bytes >= standard.least_amount / SUSPECT_PART;
}

/* Small sites get a verdict with no reason, which keeps them out of the log. */
static void settle_unheard(site_tag site, enum verdict verdict, const char *reason)
{
    verdict_enter(site, verdict, is_large(dossier_of(site)) || dossier_of(site)->reason ? reason : NULL);
}

void evidence_weigh(site_tag site)
{
    struct dossier *dossier = dossier_of(site);
    const enum listing listing = site_at(site)->listing;
    const char *excuse = evidence_of_use(site);
    note_growth(dossier);
    note_watch(dossier);
    if (listing != LISTING_ALLOWED) {
        settle_unheard(site, VERDICT_EXEMPT,
                       listing == LISTING_SUPPRESSED ? "it is in RTGC_LEAK_SUPPRESS" : "it is not in RTGC_LEAK_ONLY");
    } else if (excuse) {
        settle_unheard(site, VERDICT_ACQUITTED, excuse);
    } else if (settings.leaks == LEAKS_RECLAIM) {
        settle_unheard(site, VERDICT_CONVICTED, "RTGC_LEAKS=reclaim asks for no evidence");
    } else if (dossier->verdict == VERDICT_UNTRIED && is_large(dossier) && (excuse = origin_excuse(site_at(site)))) {
        verdict_enter(site, VERDICT_ACQUITTED, excuse);
    } else if (dossier->verdict == VERDICT_SUSPECTED || (dossier->verdict == VERDICT_UNTRIED && is_large(dossier))) {
        const char *want = evidence_wanting(dossier);
        verdict_enter(site, VERDICT_SUSPECTED, want ? want : "it seems to leak, but there is room for its garbage");
    }
}
