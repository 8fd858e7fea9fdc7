/* Tags: the number of the allocation site that each malloc cell came from, in a table beside its span.
 *
 * Finding the site costs as much as the rest of malloc, so it is done only where a leak may be: in a size class that
 * is growing, or in which the collector has found garbage. A span is tagged as a whole. When a thread allocates from it
 * without tagging, all its cells lose their sites, and a cell with no site is never reclaimed by verdict. */
#ifndef CORE_HEAP_TAGS_H
#define CORE_HEAP_TAGS_H

#include "core/heap/span.h"

typedef uint16_t site_tag;
#define NO_SITE ((site_tag)0)
#define MOST_SITES UINT16_MAX

/* For the 64 cells of one bitmap word. The bits are the collector's, and all but the last mean something only for a
 * cell on probation. */
struct tag_word {
    site_tag sites[64];
    uint64_t old;            /* it was on probation at the look before, too */
    uint64_t spared;         /* among its site's first garbage, which stays for good */
    uint64_t watched;        /* a witness: see core/leaks/witnesses.h */
    uint64_t candidate;      /* for the next sift, to which it is no root */
    uint64_t condemned;      /* a candidate that the sift may reclaim */
    _Atomic uint64_t pinned; /* a live cell that goes into quarantine if it is freed: see core/leaks/dangling.h */
};

enum tagging { TAG_NOTHING, TAG_GROWTH, TAG_EVERYTHING };
/* Before the first allocation. */
void tags_init(enum tagging tagging);
/* Are there tags, and is there still a use for them? */
bool tags_are_on(void);

/* For the collector: from now on, every allocation of this class is tagged. */
void tags_want_class(unsigned class);
bool tags_class_is_wanted(unsigned class);
/* For a span's owner. The first is what is to be tagged because the class has grown. */
struct tag_debt {
    size_t allocations, at_most; /* the second bounds what a thread may owe in all */
};
struct tag_debt tags_note_new_span(const struct span *span);
void tags_note_empty_span(const struct span *span);

/* For whoever is about to allocate from the span. False if there is no memory for the table. */
bool tags_attach(struct span *span);
static inline void tags_drop(struct span *span)
{
    store_relaxed(&span->tagged, false);
}

/* A solitary span has a table of one word, which serves whichever holds its cell. */
static inline size_t tags_word_count(const struct span *span)
{
    return span->solitary ? 1 : span->words;
}

/* Whether or not the span is tagged now. It must have a table. */
static inline struct tag_word *tags_in_table(const struct span *span, size_t word)
{
    return load_relaxed(&span->tags) + (span->solitary ? 0 : word);
}

/* NULL if the span's cells have no sites. */
static inline struct tag_word *span_tags(const struct span *span, size_t word)
{
    /* Acquire: sees the table as tags_attach left it. */
    return atomic_load_explicit(&span->tagged, memory_order_acquire) ? tags_in_table(span, word) : NULL;
}

static inline site_tag cell_site(struct cell cell)
{
    const struct tag_word *tags = span_tags(cell.span, cell.index / 64);
    return tags ? tags->sites[cell.index % 64] : NO_SITE;
}

static inline bool cell_is_pinned(struct cell cell)
{
    const struct tag_word *tags = span_tags(cell.span, cell.index / 64);
    return tags && load_relaxed(&tags->pinned) & cell_bit(cell) && !span_has_one_cell(cell.span);
}

/* Removes from `*cells`, which is not zero, all that have the site of the lowest, and returns them. `tags` may be NULL.
 */
uint64_t tags_take_group(const struct tag_word *tags, uint64_t *cells, site_tag *site);

#endif
