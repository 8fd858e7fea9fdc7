#include "core/leaks/garbage.h"

#include "core/heap/touched.h"
#include "core/leaks/dossier.h"
#include "core/trace/markers.h"

/* Less than this is not worth the cost of tagging a class for good. */
#define CLASS_WANTED_FROM (256 * KIB)
/* A range this large may be mostly untouched. */
#define SPARSE_FROM MIB

static void (*garbage_visitor)(const struct garbage *garbage);
static size_t garbage_by_class[CLASS_COUNT];

void spans_visit(void (*visit)(struct span *span))
{
    const struct range all = heap_range();
    for (uintptr_t at = all.start; at < all.end; at += BLOCK_BYTES) {
        struct span *span = span_at(at);
        if (span && load_relaxed(&span->start) == at)
            visit(span);
    }
}

static uint64_t unreachable_in(struct span *span, size_t word)
{
    return load_relaxed(&span_cold_bits(span, word)->probation) & span_allocated(span, word);
}

/* A site that is younger than the dossiers has no garbage yet. */
static uint64_t take_group(const struct tag_word *tags, uint64_t *cells, site_tag *site)
{
    const uint64_t group = tags_take_group(tags, cells, site);
    *site = *site < load_relaxed(&dossier_count) ? *site : NO_SITE;
    return group;
}

static void count_word(struct span *span, size_t word)
{
    const struct tag_word *tags = span_tags(span, word);
    const size_t cell_bytes = load_relaxed(&span->cell_bytes);
    const uint64_t unreachable = unreachable_in(span, word);
    garbage_by_class[span->class] += count_bits(unreachable) * cell_bytes;
    for (uint64_t cells = span_allocated(span, word); cells;) {
        site_tag site;
        const uint64_t group = take_group(tags, &cells, &site);
        struct census *census = &dossier_of(site)->now;
        census->blocks += count_bits(group & unreachable);
        census->bytes += count_bits(group & unreachable) * cell_bytes;
        census->spared_bytes += tags ? count_bits(group & unreachable & tags->spared) * cell_bytes : 0;
        census->live_blocks += count_bits(group & ~unreachable);
        census->live_witnesses += span->solitary && !unreachable;
        census->large_blocks += span->class == LARGE_CLASS && unreachable;
        census->solitary_blocks += span->solitary && unreachable;
    }
}

/* Those that have tags of their own: see tags_word_count. */
static struct range words_in_use(const struct span *span)
{
    size_t first = 0;
    while (span->solitary && first + 1 < span->words && !span_allocated(span, first))
        first++;
    return range_of(first, tags_word_count(span));
}

static void count_span(struct span *span)
{
    /* Also if it is not tagged now, since it may be again. */
    const bool has_table = atomic_load(&span->tags);
    const struct range words = words_in_use(span);
    for (size_t word = words.start; word < words.end; word++) {
        if (has_table) {
            struct tag_word *tags = tags_in_table(span, word);
            tags->spared &= span_allocated(span, word);
            tags->old &= unreachable_in(span, word);
            tags->watched = tags->candidate = tags->condemned = 0;
        }
        count_word(span, word);
    }
}

bool garbage_count(void)
{
    if (!dossiers_extend())
        return false;
    for (size_t site = 0; site < load_relaxed(&dossier_count); site++) {
        struct dossier *dossier = dossier_of((site_tag)site);
        dossier->earlier_blocks = dossier->now.blocks;
        dossier->now = (struct census){0};
    }
    for (unsigned class = 0; class < CLASS_COUNT; class ++)
        garbage_by_class[class] = 0;
    FOR_EACH_SPAN(span)
        if (space_is_malloc(span->space))
            count_span(span);
    for (unsigned class = 0; class < CLASS_COUNT; class ++)
        if (garbage_by_class[class] >= CLASS_WANTED_FROM)
            tags_want_class(class);
    return true;
}

static void visit_span(struct span *span)
{
    if (!space_is_malloc(span->space) || !(load_relaxed(&span->key) & SPAN_WATCHED))
        return;
    for (size_t word = 0; word < span->words; word++) {
        struct garbage garbage = {.span = span, .word = word, .tags = span_tags(span, word)};
        for (uint64_t cells = unreachable_in(span, word); cells;) {
            garbage.cells = take_group(garbage.tags, &cells, &garbage.site);
            garbage_visitor(&garbage);
        }
    }
}

void garbage_visit(void (*visit)(const struct garbage *garbage))
{
    garbage_visitor = visit;
    spans_visit(visit_span);
}

void garbage_push(const struct garbage *garbage, uint64_t cells)
{
    atomic_fetch_or(garbage_marks(garbage), cells);
    /* After a glance the program may free a large block meanwhile, and its record move. */
    if (cells && garbage->span->class == LARGE_CLASS)
        marker_push_cells(markers_leader(), span_blocks(garbage->span));
    else
        while (cells)
            marker_push_cells(markers_leader(), take_cell_run(garbage->span, garbage->word, &cells));
}

static void age_span(struct span *span)
{
    const struct range words = words_in_use(span);
    for (size_t word = words.start; span_tags(span, 0) && word < words.end; word++)
        tags_in_table(span, word)->old = unreachable_in(span, word);
}

void garbage_age(void)
{
    spans_visit(age_span);
}

static void unmark_span(struct span *span)
{
    for (size_t word = 0; space_is_malloc(span->space) && word < span->words; word++)
        atomic_fetch_and(&span->bits[word].mark, ~unreachable_in(span, word));
}

void garbage_unmark(void)
{
    spans_visit(unmark_span);
}

void cells_read(struct reader *reader, struct range cells)
{
    reader->reading = READING_CELLS;
    (range_bytes(cells) < SPARSE_FROM ? cells_visit : touched_visit)(cells, &reader->visitor);
    reader->reading = READING_ROOTS;
}

void cells_read_some(struct reader *reader, const struct span *span, size_t word, uint64_t cells)
{
    while (cells)
        cells_read(reader, take_cell_run(span, word, &cells));
}
