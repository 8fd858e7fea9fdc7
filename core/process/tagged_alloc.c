#include "core/process/tagged_alloc.h"

#include "core/base/stats.h"

/* A witness takes microseconds to make. Where nearly all are freed again, the odds halve after each so many, down to
 * the least. */
#define WITNESSES_PER_HALVING 1024
#define LEAST_ODDS (UINT32_MAX / 128)
#define FEWEST_PLACES 16

/* The mean length of a batch. */
#define BATCH_BYTES (32 * KIB)
/* Beyond this volume, a site gets some 33 witnesses each time that the volume doubles. Beyond the second, where they
 * are a small part of it, it gets twice as many. */
#define SAMPLED_FROM (4 * MIB)
#define SAMPLED_TWICE_FROM (16 * MIB)
#define SAMPLING_RATE ((size_t)48)
/* While fewer than one of this many outlives the rest, it gets that many times fewer. */
#define THINNING 8

static __thread struct {
    uint64_t dice;
    size_t made;
} own;

static uint32_t throw_dice(void)
{
    own.dice = hash_mix(own.dice, (uintptr_t)&own);
    return (uint32_t)(own.dice >> 32);
}

size_t tagged_batch_length(size_t cell_bytes)
{
    return 1 + throw_dice() % max_of(2 * BATCH_BYTES / cell_bytes, 1);
}

static void add_waste(struct site *site, int32_t change)
{
    const int32_t waste = load_relaxed(&site->waste) + change;
    store_relaxed(&site->waste, waste < 2 * THINNING ? waste : 2 * THINNING - 1);
}

/* A site may be done with allocating by the time that its blocks leak, as one that fills a cache is. */
bool witness_is_sampled(site_tag tag, size_t cell_bytes)
{
    if (tag == NO_SITE || !tags_are_on())
        return false;
    struct site *site = site_at(tag);
    const size_t pages = max_of(BATCH_BYTES, cell_bytes) / PAGE_BYTES, volume = load_relaxed(&site->volume);
    store_relaxed(&site->volume, (uint32_t)min_of(volume + pages, UINT32_MAX));
    const size_t odds = (volume / pages + 1) * (load_relaxed(&site->waste) > THINNING ? THINNING : 1);
    const size_t rate = volume < SAMPLED_TWICE_FROM / PAGE_BYTES ? SAMPLING_RATE : 2 * SAMPLING_RATE;
    if (volume < SAMPLED_FROM / PAGE_BYTES || throw_dice() % odds >= rate)
        return false;
    add_waste(site, 1 - THINNING);
    return true;
}

bool witness_is_ordered(site_tag tag)
{
    if (tag == NO_SITE)
        return false;
    struct site *site = site_at(tag);
    const uint32_t odds = load_relaxed(&site->odds);
    if (!odds || load_relaxed(&site->witnesses_wanted) <= 0 || throw_dice() > odds || !tags_are_on())
        return false;
    atomic_fetch_sub(&site->witnesses_wanted, 1);
    if (++own.made % WITNESSES_PER_HALVING == 0 && odds > LEAST_ODDS)
        store_relaxed(&site->odds, odds / 2);
    return true;
}

/* Where that leaves many places, the cell keeps a page away from both ends of the span. With few, the witnesses would
 * have something in common that their decoys lack. */
struct cell witness_allocate(enum space space, unsigned class)
{
    const struct size_class *shape = &size_classes[class];
    const size_t margin = PAGE_BYTES / shape->cell_bytes + 1, choices = excess(shape->cells, 2 * margin);
    struct span *span = span_create_solitary(space, class);
    stat_add(&stats.witnesses, span != NULL);
    return (struct cell){span,
                         choices >= FEWEST_PLACES ? margin + throw_dice() % choices : throw_dice() % shape->cells};
}

void witness_note_free(struct cell cell)
{
    if (cell_site(cell) == NO_SITE)
        return;
    struct site *site = site_at(cell_site(cell));
    atomic_fetch_add(&site->witnesses_wanted, 1);
    add_waste(site, THINNING);
}

void tag_sole_cell(struct cell cell, site_tag site, size_t bytes)
{
    cell.span->slack = (uint32_t)(range_bytes(cell_range(cell)) - bytes);
    if (site != NO_SITE && tags_attach(cell.span))
        span_tags(cell.span, cell.index / 64)->sites[cell.index % 64] = site;
}
