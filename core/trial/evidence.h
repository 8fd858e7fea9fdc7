/* Weighing one site's evidence of amount, growth, use and origin. The alibi is alibi.h's. For the collector. */
#ifndef CORE_TRIAL_EVIDENCE_H
#define CORE_TRIAL_EVIDENCE_H

#include "core/leaks/dossier.h"

/* As parts of the least amount: where suspicion begins, and what stays for good after a conviction. */
#define SUSPECT_PART 4
#define SPARED_PART 2
/* Garbage has grown if it has this part more blocks than when it last had. */
#define GROWTH_PART 16
/* However large they are. */
#define FEWEST_WITNESSES 4

/* What the evidence is measured against at this hearing. */
struct standard {
    size_t least_amount; /* no site with less garbage is convicted */
    size_t bound, aim;   /* the headroom, as in struct trial_scale */
    size_t in_question;  /* the garbage that is neither known to be in use nor being reclaimed */
    bool crowded;        /* growing sites are waiting for a place on the docket */
};
INTERNAL struct standard standard;

/* Enters what this look has shown, and any verdict but a conviction on evidence. */
void evidence_weigh(site_tag site);

/* Each is a sentence, or NULL: why the site must be acquitted, and what keeps it from being convicted. */
const char *evidence_of_use(site_tag site);
const char *evidence_wanting(const struct dossier *dossier);

size_t evidence_witnesses_needed(const struct dossier *dossier);

static inline bool evidence_has_witnesses(const struct dossier *dossier)
{
    return dossier->now.cold_witnesses >= evidence_witnesses_needed(dossier);
}

static inline bool evidence_has_grown(const struct dossier *dossier)
{
    return dossier->now.blocks > dossier->grown_to + dossier->grown_to / GROWTH_PART;
}

#endif
