/* The malloc blocks that the last look found unreachable, which are those on probation, by site. For the collector. */
#ifndef CORE_LEAKS_GARBAGE_H
#define CORE_LEAKS_GARBAGE_H

#include "core/heap/tags.h"
#include "core/trace/reader.h"

/* Cells of one bitmap word and one site. */
struct garbage {
    struct span *span;
    size_t word;
    uint64_t cells;
    site_tag site;
    struct tag_word *tags; /* NULL only with NO_SITE */
};

/* Takes the census in each dossier, and forgets the last choice of candidates. False if there is no memory. */
bool garbage_count(void);

/* In address order, which is roughly that of age. */
void garbage_visit(void (*visit)(const struct garbage *garbage));

static inline size_t garbage_bytes(const struct garbage *garbage, uint64_t cells)
{
    return count_bits(cells) * load_relaxed(&garbage->span->cell_bytes);
}

static inline _Atomic uint64_t *garbage_marks(const struct garbage *garbage)
{
    return &garbage->span->bits[garbage->word].mark;
}

/* The witnesses among them must not be read. */
static inline uint64_t garbage_readable(const struct garbage *garbage)
{
    return garbage->cells & ~(garbage->tags ? garbage->tags->watched : 0);
}

/* Marks these of the cells, and queues them for the leading marker. */
void garbage_push(const struct garbage *garbage, uint64_t cells);
void garbage_unmark(void);
/* At the end of a hearing: all that is garbage now is `old` at the next. */
void garbage_age(void);

static inline bool cell_is_garbage(struct cell cell)
{
    return cell_is_allocated(cell) && cell_is_on_probation(cell);
}

/* Visits every span that has blocks, in address order. */
void spans_visit(void (*visit)(struct span *span));

/* Has the reader copy cells, whatever the program does to them meanwhile. Pages that hold nothing may be left out. */
void cells_read(struct reader *reader, struct range cells);
void cells_read_some(struct reader *reader, const struct span *span, size_t word, uint64_t cells);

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

#endif
