/* Allocation sites. A site is the innermost few return addresses of a call to malloc, so the callers of a wrapper such
 * as strdup are different sites. They are added without a lock and never go. */
#ifndef CORE_SITES_SITES_H
#define CORE_SITES_SITES_H

#include "core/sites/stack_walk.h"
#include "core/threads/thread.h"

#define SITE_DEPTH 4
#define SITE_BUCKET_BITS 13
/* Far from any difference between two return addresses, to which the epoch is added. */
#define EPOCH_STEP 0x9e3779b97f4a7c15U

/* What the user's lists make of the whole stack. Stacks that differ in this are different sites. */
enum __attribute__((packed)) listing { LISTING_ALLOWED, LISTING_SUPPRESSED, LISTING_LEFT_OUT };

struct site {
    _Alignas(CACHE_LINE) _Atomic uint64_t hash; /* while some of its code is unloaded, `objects` is added to it */
    site_tag next_in_bucket;
    uint16_t objects; /* a hash, never zero, of the names of the loaded objects that hold its frames */
    uint8_t depth;
    uint8_t in_objects; /* a bit for each frame that is in one */
    _Atomic bool used;  /* the program has freed or resized a block of it that was unreachable */
    enum listing listing;
    _Atomic uint32_t odds; /* from the collector: the chance, in 2^32, that an allocation becomes a witness */
    _Atomic int32_t witnesses_wanted;
    _Atomic uint32_t volume; /* about how many pages have been tagged with it */
    _Atomic int32_t waste;   /* high while nearly all its witnesses are freed again; races may blur both */
    uintptr_t frames[SITE_DEPTH];
};

struct sites {
    struct region records;
    _Atomic size_t count;
    _Atomic uint64_t epoch; /* see shortcuts.h */
    bool has_lists;
    _Atomic site_tag buckets[1 << SITE_BUCKET_BITS];
};
INTERNAL struct sites sites;

void sites_init(bool has_lists);

static ALWAYS_INLINE struct site *site_at(site_tag tag)
{
    return (struct site *)sites.records.start + tag;
}

static ALWAYS_INLINE _Atomic site_tag *site_bucket(uint64_t hash)
{
    return &sites.buckets[hash >> (64 - SITE_BUCKET_BITS)];
}

static ALWAYS_INLINE site_tag site_find(site_tag first, uint64_t hash)
{
    site_tag tag = first;
    while (tag != NO_SITE && unlikely(load_relaxed(&site_at(tag)->hash) != hash))
        tag = site_at(tag)->next_in_bucket;
    return tag;
}

/* The site of the call that `frame` is making, or that led to it if the frame is ours. NO_SITE if it cannot be had. */
site_tag site_of(struct frame frame);

/* Ends all shortcuts, as when sites have been given odds. Release: pairs with site_by_walk. */
static inline void sites_begin_epoch(void)
{
    atomic_fetch_add_explicit(&sites.epoch, EPOCH_STEP, memory_order_release);
}

/* After a library has been unloaded. Its sites come back only with a library of the same name, so that other code at
 * those addresses does not inherit their verdicts. */
void sites_note_unloading(void);

/* For the collector: looks up the return addresses that have been met since its last call in the user's lists. */
void sites_match_lists(void);

#endif
