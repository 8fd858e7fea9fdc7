/* What the two searches for an alibi share. */
#ifndef CORE_LEAKS_SUSPECT_H
#define CORE_LEAKS_SUSPECT_H

#include "core/leaks/witnesses.h"

#define MOST_SUSPECTS 64
#define FEWEST_HITS 3
#define DECOYS 4
#define ALIBI_OUTSIDE "its blocks are held by pointers that lie a constant distance outside them"

/* Witnesses have no neighbours, so a shorter offset leads to none. */
#define SHORTEST_OFFSET 64
/* An offset may count in bytes, or in units of 4, 8 or 16. */
#define SCALES 4

static ALWAYS_INLINE unsigned scale_shift(size_t scale)
{
    return scale ? (unsigned)scale + 1 : 0;
}

/* A word that points here, whatever its tag, is taken for a pointer, though perhaps for one that has been moved. */
static inline struct range heap_surroundings(size_t heap_size)
{
    return range_of(heap.base - heap_size, 3 * heap_size);
}

/* Memory that is zero when it is taken, and that has no pages between searches. */
static inline void scratch_give(struct region *region)
{
    const struct range mapped = range_of(region->start, load_relaxed(&region->mapped));
    if (range_bytes(mapped) && !os_discard(mapped))
        os_replace(mapped);
}

static inline bool scratch_take(struct region *region, size_t bytes)
{
    /* A fork may have come in the middle of a search. */
    scratch_give(region);
    return region_ensure(region, bytes);
}

struct exhibit {
    uintptr_t start;
    size_t cell_bytes, asked_bytes;
    /* Addresses that are like it, but that the program was not given. Whatever explains the witnesses must not explain
     * their decoys. */
    uintptr_t decoys[DECOYS];
};

struct suspect {
    site_tag site;
    size_t count;
    struct exhibit exhibits[MOST_SITE_WITNESSES]; /* its witnesses */
    const char *alibi;                            /* a string constant; NULL while none has been found */
    bool is_reached;                              /* disguised pointers lead to its witnesses, though not straight */
};

/* Would this many hits be a wonder, if each of the tries hit by chance at this rate, and so many things were tried? */
static inline bool beats_chance(size_t hits, size_t tries, double rate, double things_tried)
{
    const double rare = 1e-4;
    double bound = things_tried;
    for (size_t i = 0; i < hits; i++)
        bound *= rate * (double)(tries - i) / (double)(i + 1);
    return bound < rare;
}

#endif
