/* What the two searches for an alibi share. */
#ifndef CORE_LEAKS_SUSPECT_H
#define CORE_LEAKS_SUSPECT_H

#include "core/leaks/docket.h"
#include "core/leaks/witnesses.h"

/* A site is sought by its witnesses and by its heads. */
#define MOST_SUSPECTS (2 * MOST_ON_TRIAL)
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

struct exhibit {
    uintptr_t start;
    size_t cell_bytes, asked_bytes;
    /* Addresses that are like it, but that the program was not given. Whatever explains the witnesses must not explain
     * their decoys. */
    uintptr_t decoys[DECOYS];
};

/* Heads are the blocks with which lists or trees begin: see links.h. Unlike witnesses they have neighbours, often live
 * ones, so whatever refers to a neighbour lies at a constant distance from the head. */
enum sample { SAMPLE_WITNESSES, SAMPLE_SHORT_HEADS, SAMPLE_LONG_HEADS };

struct suspect {
    site_tag site;
    enum sample sample;
    size_t count;
    struct exhibit exhibits[MOST_SITE_WITNESSES];
    const char *alibi; /* a string constant; NULL while none has been found */
    size_t heads;      /* in the sample of them; 0 if its blocks are not linked */
    bool is_unclear;   /* its heads are too few to tell an encoding from chance */
    bool is_reached;   /* disguised pointers lead to its witnesses, though not straight */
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
