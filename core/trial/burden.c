#include "core/trial/burden.h"

#include "core/base/settings.h"
#include "core/leaks/links.h"
#include "core/trial/evidence.h"

/* A slow leak's aim may be very near, and convicts no site with less garbage than this. Only the bound does. */
#define LEAST_BURDEN_BY_AIM (10 * MIB)

static bool is_too_much(size_t headroom)
{
    return standard.in_question > (settings.stress ? 0 : headroom / 2);
}

bool burden_measure(void)
{
    standard.in_question = dossier_of(NO_SITE)->now.bytes;
    FOR_EACH_SITE(site) {
        const struct dossier *dossier = dossier_of(site);
        if (!site_stays(site))
            standard.in_question +=
                dossier->verdict == VERDICT_CONVICTED ? dossier->now.spared_bytes : dossier_amount(dossier);
    }
    return is_too_much(max_of(standard.aim, min_of(2 * LEAST_BURDEN_BY_AIM, standard.bound)));
}

static bool is_growing_suspect(const struct dossier *dossier)
{
    return dossier->verdict == VERDICT_SUSPECTED && dossier->grew;
}

/* The amount from which the growing suspects must go, for the rest of the garbage in question to be tolerable. What a
 * site holds is not counted as gone with it, since others may hold it too. */
static size_t least_burden(size_t headroom)
{
    size_t in_question = standard.in_question, from = SIZE_MAX;
    /* Well below what is tolerated, or the sites would be convicted one by one, each when it had grown large. */
    while (is_too_much(headroom) && from && in_question > (settings.stress ? 0 : headroom / 4)) {
        size_t largest = 0, own_bytes = 0;
        FOR_EACH_SITE(site) {
            const struct dossier *dossier = dossier_of(site);
            const size_t amount = dossier_amount(dossier);
            if (!is_growing_suspect(dossier) || amount >= from || amount < largest)
                continue;
            own_bytes = (amount == largest ? own_bytes : 0) + amount - dossier->held_bytes;
            largest = amount;
        }
        in_question = excess(in_question, own_bytes);
        from = largest;
    }
    return from;
}

static bool is_burden(site_tag site)
{
    return site != NO_SITE && site < load_relaxed(&dossier_count) && dossier_of(site)->now.is_burden;
}

void burden_assign(void)
{
    const size_t from = min_of(least_burden(standard.bound), max_of(least_burden(standard.aim), LEAST_BURDEN_BY_AIM));
    FOR_EACH_SITE(site)
        dossier_of(site)->now.is_burden =
            dossier_of(site)->verdict == VERDICT_SUSPECTED && dossier_amount(dossier_of(site)) >= from;
    /* A conviction frees nothing that another site's garbage points to. That site would be found to be a burden at the
     * next look, so it may as well be now. */
    FOR_EACH_SITE(site) {
        struct dossier *dossier = dossier_of(site);
        if (from != SIZE_MAX && is_growing_suspect(dossier) && !is_burden(site) &&
            dossier->now.witnesses >= FEWEST_WITNESSES)
            dossier->now.is_burden = dossier->now.bytes + links_estimate_held(site, is_burden) >= from;
    }
}
