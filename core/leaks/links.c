#include "core/leaks/links.h"

#include "core/heap/snug.h"
#include "core/leaks/dossier.h"
#include "core/leaks/garbage.h"
#include "core/leaks/witnesses.h"
#include "core/trace/markers.h"

#include <string.h>

#define COUNT_BITS 2
#define COUNTS_PER_BYTE (8 / COUNT_BITS)

static struct {
    struct region counts; /* one for each place at which a cell may start */
    size_t heap_size;
    size_t last_end; /* that was taken for no link; an offset, since this is a root */
    struct reader *reader;
    bool (*of_site)(site_tag site);
} links;

static size_t place_of(struct cell cell)
{
    return (cell_range(cell).start - heap.base) / CELL_ALIGNMENT;
}

unsigned links_to(struct cell cell)
{
    const size_t place = place_of(cell);
    if (place >= links.heap_size / CELL_ALIGNMENT)
        return 0;
    const uint8_t counts = ((const uint8_t *)links.counts.start)[place / COUNTS_PER_BYTE];
    return (unsigned)counts >> (place % COUNTS_PER_BYTE * COUNT_BITS) & ((1U << COUNT_BITS) - 1);
}

/* In snug cells, a block's pointer to its own end looks like a link to its neighbour. The site's witnesses have no
 * neighbours, and so tell whether its blocks have such a pointer. If they do, a second one is a link. */
static bool is_own_end(uintptr_t from, uintptr_t to)
{
    const struct cell holder = is_end_of_snug_cell(to) ? cell_at(to - 1) : (struct cell){0};
    if (!holder.span || !range_has(cell_range(holder), from) || links.last_end == to - heap.base)
        return false;
    links.last_end = to - heap.base;
    const site_tag site = cell_site(holder);
    return site < load_relaxed(&dossier_count) && dossier_of(site)->now.has_end_pointers;
}

static void look_for_end_pointer(const struct witness *witness)
{
    const uintptr_t end = witness->bytes.end - witness->cell.span->slack;
    for (size_t i = witness->pointers.start; i < witness->pointers.end; i++)
        dossier_of(witness->site)->now.has_end_pointers |= (witness_pointer(i) & ADDRESS_MASK) == end;
}

static void note_link(uintptr_t from, uintptr_t to)
{
    if (is_own_end(from, to))
        return;
    const struct cell cell = to - heap.base < links.heap_size ? cell_at(to) : (struct cell){0};
    if (!cell.span || !cell_is_garbage(cell) || range_has(cell_range(cell), from) || links_to(cell) == MOST_LINKS)
        return;
    const size_t place = place_of(cell);
    if (place < links.heap_size / CELL_ALIGNMENT)
        ((uint8_t *)links.counts.start)[place / COUNTS_PER_BYTE] +=
            (uint8_t)(1 << place % COUNTS_PER_BYTE * COUNT_BITS);
}

static void count_in_copy(struct reader *reader, struct range copy, uintptr_t origin)
{
    (void)reader;
    const uintptr_t end = origin + range_bytes(copy);
    for (uintptr_t at = align_up(origin, sizeof at); at + sizeof at <= end; at += sizeof at) {
        uintptr_t word;
        memcpy(&word, (const void *)(copy.start + (at - origin)), sizeof word);
        note_link(at, word & ADDRESS_MASK);
    }
}

static void count_in(const struct garbage *garbage)
{
    if (garbage->site != NO_SITE && links.of_site(garbage->site))
        cells_read_some(links.reader, garbage->span, garbage->word, garbage_readable(garbage));
}

bool links_count(bool (*of_site)(site_tag site))
{
    links.heap_size = atomic_load(&heap.size);
    region_open(&links.counts, HEAP_CAPACITY / CELL_ALIGNMENT / COUNTS_PER_BYTE);
    if (!scratch_take(&links.counts, links.heap_size / CELL_ALIGNMENT / COUNTS_PER_BYTE))
        return false;
    FOR_EACH_WITNESS(witness)
        look_for_end_pointer(witness);
    links.last_end = 0;
    links.of_site = of_site;
    links.reader = reader_begin();
    links.reader->consume = count_in_copy;
    garbage_visit(count_in);
    reader_flush(links.reader);
    FOR_EACH_WITNESS(witness)
        for (size_t i = witness->pointers.start; of_site(witness->site) && i < witness->pointers.end; i++)
            note_link(witness->bytes.start, witness_pointer(i) & ADDRESS_MASK);
    return true;
}

void links_end(void)
{
    scratch_give(&links.counts);
}

size_t links_estimate_held(site_tag site, bool (*of_site)(site_tag site))
{
    size_t bytes = 0;
    FOR_EACH_WITNESS(witness)
        for (size_t i = witness->pointers.start; witness->site == site && i < witness->pointers.end; i++) {
            const struct cell cell = cell_at(witness_pointer(i));
            if (cell.span && cell_is_garbage(cell) && cell_site(cell) != site && of_site(cell_site(cell)))
                bytes += range_bytes(cell_range(cell));
        }
    return bytes / max_of(dossier_of(site)->now.witnesses, 1) * dossier_of(site)->now.blocks;
}

static void push_new(const struct garbage *garbage)
{
    if (garbage->site != NO_SITE && links.of_site(garbage->site))
        garbage_push(garbage, garbage_readable(garbage) & ~garbage->tags->old);
}

static bool reaches_most_old_witnesses(site_tag site)
{
    size_t old = 0, reached = 0;
    FOR_EACH_WITNESS(witness)
        if (witness->site == site && witness_tags(witness)->old & cell_bit(witness->cell)) {
            old++;
            reached += witness_is_marked(witness);
        }
    return reached > old / 2;
}

void links_find_new_to_old(bool (*of_site)(site_tag site), void (*found)(site_tag site))
{
    links.of_site = of_site;
    garbage_visit(push_new);
    FOR_EACH_WITNESS(witness)
        if (of_site(witness->site) && !(witness_tags(witness)->old & cell_bit(witness->cell)))
            witness_trace(witness);
    const bool complete = markers_drain();
    witnesses_note_marks();
    FOR_EACH_SITE(site)
        if (of_site(site) && (!complete || reaches_most_old_witnesses(site)))
            found(site);
    garbage_unmark();
}
