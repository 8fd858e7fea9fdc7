/* What the collector knows of each site, and what it has decided.
 *
 *   UNTRIED --its garbage is large--> SUSPECTED --all the evidence is against it--> CONVICTED
 *      +----------------------------------+----------------any of it fails--------------+--> ACQUITTED, for good
 *
 * A site that the user's lists protect is EXEMPT from the start. */
#ifndef CORE_LEAKS_DOSSIER_H
#define CORE_LEAKS_DOSSIER_H

#include "core/heap/tags.h"

enum verdict { VERDICT_UNTRIED, VERDICT_SUSPECTED, VERDICT_CONVICTED, VERDICT_ACQUITTED, VERDICT_EXEMPT };

/* Counted afresh at each look. */
struct census {
    size_t bytes, blocks; /* unreachable */
    size_t live_blocks, live_witnesses;
    size_t spared_bytes;
    size_t witnesses, cold_witnesses, sentinels;
    size_t old_witnesses;                 /* they were witnesses at the last look too */
    size_t solitary_blocks, large_blocks; /* unreachable, and so fit to be witnesses */
    size_t traced_bytes;                  /* reached from its garbage */
    bool is_burden;                       /* see core/trial/burden.h */
    bool has_end_pointers;                /* a witness points to its own end */
    bool is_sought;                       /* by the search for an alibi */
};

struct site_name;

struct dossier {
    enum verdict verdict;
    const char *reason;                   /* a string constant; NULL while the site is untried */
    const struct site_name *_Atomic name; /* see core/trial/verdicts.h */

    bool on_trial; /* see docket.h */

    /* Amount. */
    struct census now;
    size_t earlier_blocks;         /* unreachable at the look before */
    size_t lent_bytes;             /* of its garbage, what blocks that must stay point to */
    size_t held_bytes;             /* the garbage of larger or convicted sites that its own points to */
    size_t grown_to;               /* its blocks when they were last seen to have grown */
    unsigned growths, still_looks; /* the second counts those since the last growth */
    bool grew;                     /* at this look */

    /* Use. */
    size_t watched_from; /* its amount when it first had enough witnesses */
    unsigned touches, quiet_looks;
    bool written;

    /* Alibi. */
    size_t search_from;  /* no search is made below this amount */
    const char *put_off; /* why not */
    size_t heads;        /* at the last search */
    bool searched;       /* and none was found */

    size_t spare_bytes; /* how much of its garbage stays for good, once it is convicted */
    size_t reclaimed_bytes, reclaimed_when_tried;
};

INTERNAL struct region dossiers;
/* The tags below this have a dossier, NO_SITE among them. */
INTERNAL _Atomic size_t dossier_count;

/* Makes one for each site that there is now. False if there is no memory. */
bool dossiers_extend(void);

static inline struct dossier *dossier_of(site_tag site)
{
    return (struct dossier *)dossiers.start + site;
}

#define FOR_EACH_SITE(site_) \
    for (site_tag site_ = 1; (site_) != NO_SITE && (site_) < atomic_load(&dossier_count); (site_)++)

/* What would be gained by reclaiming its garbage. */
static inline size_t dossier_amount(const struct dossier *dossier)
{
    return excess(dossier->now.bytes, dossier->lent_bytes) + dossier->held_bytes;
}

/* A witness has been touched, and not enough looks have passed since to tell whether that will happen again. */
static inline bool dossier_is_in_doubt(const struct dossier *dossier)
{
    return dossier->touches && dossier->quiet_looks <= 2;
}

static inline void dossier_note_touch(struct dossier *dossier)
{
    dossier->touches++;
    dossier->quiet_looks = 0;
}

/* Its blocks will never be reclaimed. */
static inline bool site_stays(site_tag site)
{
    return site == NO_SITE || dossier_of(site)->verdict >= VERDICT_ACQUITTED;
}

/* For the sweep. The first keeps those of the cells that are condemned and still have a convicted site; `tags` may be
 * NULL. */
uint64_t dossiers_confirm(const struct tag_word *tags, uint64_t cells);
void dossiers_note_reclaimed(const struct tag_word *tags, uint64_t cells, size_t cell_bytes);

#endif
