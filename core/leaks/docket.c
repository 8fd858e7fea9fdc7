#include "core/leaks/docket.h"

#include "core/leaks/dossier.h"

/* A suspect has stopped growing after this many looks with no growth. */
#define MOST_STILL_LOOKS 3

static bool is_stalled(const struct dossier *dossier)
{
    return dossier->verdict != VERDICT_CONVICTED && dossier->still_looks > MOST_STILL_LOOKS;
}

/* A convicted site is tried again by what it has lost since its last turn. */
static size_t urgency(const struct dossier *dossier)
{
    if (dossier->verdict == VERDICT_CONVICTED)
        return dossier->reclaimed_bytes - dossier->reclaimed_when_tried;
    return is_stalled(dossier) ? 1 : dossier_amount(dossier);
}

static void strike_off(struct dossier *dossier)
{
    dossier->on_trial = false;
    dossier->watched_from = 0;
}

/* False if none is waiting. */
static bool call_next(bool (*is_due)(site_tag site))
{
    struct dossier *next = NULL;
    FOR_EACH_SITE(site) {
        struct dossier *dossier = dossier_of(site);
        if (!dossier->on_trial && urgency(dossier) > (next ? urgency(next) : 0) && is_due(site))
            next = dossier;
    }
    if (next) {
        next->on_trial = true;
        next->reclaimed_when_tried = next->reclaimed_bytes;
    }
    return next;
}

bool docket_review(bool (*is_due)(site_tag site))
{
    size_t places = MOST_ON_TRIAL, waiting = 0;
    FOR_EACH_SITE(site) {
        struct dossier *dossier = dossier_of(site);
        places -= dossier->on_trial;
        waiting += !dossier->on_trial && dossier->verdict != VERDICT_CONVICTED && !is_stalled(dossier) && is_due(site);
    }
    FOR_EACH_SITE(site) {
        struct dossier *dossier = dossier_of(site);
        if (waiting > places && dossier->on_trial && (is_stalled(dossier) || !is_due(site))) {
            strike_off(dossier);
            places++;
        }
    }
    const bool crowded = waiting > places;
    while (places && call_next(is_due))
        places--;
    return crowded;
}

void docket_close(bool (*is_due)(site_tag site))
{
    FOR_EACH_SITE(site)
        if (dossier_of(site)->verdict >= VERDICT_CONVICTED && !is_due(site))
            strike_off(dossier_of(site));
}
