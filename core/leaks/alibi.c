#include "core/leaks/alibi.h"

#include "core/leaks/disguises.h"
#include "core/leaks/dossier.h"
#include "core/leaks/garbage.h"
#include "core/leaks/offsets.h"
#include "core/threads/collector_thread.h"
#include "core/trace/markers.h"
#include "core/trace/roots.h"

static struct {
    struct region list; /* no root, or it would keep the witnesses reachable */
    size_t count;
    bool is_retrial; /* some suspect is convicted already */
    struct reader *reader;
} search;

static struct suspect *suspects(void)
{
    return (struct suspect *)search.list.start;
}

static struct suspect *suspect_for(site_tag site)
{
    for (size_t i = 0; i < search.count; i++)
        if (suspects()[i].site == site)
            return &suspects()[i];
    return NULL;
}

/* Another cell of its span, or else a later block of the one cell. Either is placed in its block as a real cell is. */
static uintptr_t decoy_of(const struct witness *witness, size_t number)
{
    const struct span *span = witness->cell.span;
    const size_t bytes = range_bytes(witness->bytes), others = (size_t)span->cells - 1;
    if (!others) {
        /* A strictly aligned cell may have only one block, and must make do with its pages. */
        if (bytes < 2 * BLOCK_BYTES)
            return witness->bytes.start + (1 + number % (BLOCK_BYTES / PAGE_BYTES - 1)) * PAGE_BYTES;
        return witness->bytes.start + (1 + number % max_of((bytes - 1) / BLOCK_BYTES, 1)) * BLOCK_BYTES;
    }
    const size_t steps = 1 + ((number + 1) * (KIB / max_of(bytes, 1) + 1) - 1) % others;
    const size_t index = (witness->cell.index + steps) % span->cells;
    return witness->bytes.start + (index - witness->cell.index) * bytes;
}

static struct exhibit exhibit_of(const struct witness *witness)
{
    const size_t bytes = range_bytes(witness->bytes);
    struct exhibit exhibit = {witness->bytes.start, bytes, bytes - witness->cell.span->slack, {0}};
    for (size_t number = 0; number < DECOYS; number++)
        exhibit.decoys[number] = decoy_of(witness, number);
    return exhibit;
}

static bool gather(bool (*is_suspect)(site_tag site))
{
    region_open(&search.list, MOST_SUSPECTS * sizeof(struct suspect));
    search.count = 0;
    FOR_EACH_SITE(site)
        if (search.count < MOST_SUSPECTS && is_suspect(site) &&
            region_ensure(&search.list, (search.count + 1) * sizeof(struct suspect)))
            suspects()[search.count++] = (struct suspect){.site = site};
    search.is_retrial = false;
    for (size_t i = 0; i < search.count; i++)
        search.is_retrial |= dossier_of(suspects()[i].site)->verdict == VERDICT_CONVICTED;
    FOR_EACH_WITNESS(witness) {
        struct suspect *suspect = suspect_for(witness->site);
        if (suspect && suspect->count < MOST_SITE_WITNESSES)
            suspect->exhibits[suspect->count++] = exhibit_of(witness);
    }
    return search.count;
}

/* Cell by cell, if the copy is of the heap. */
static void scan_copy(struct reader *reader, struct range copy, uintptr_t origin)
{
    (void)reader;
    const uintptr_t end = origin + range_bytes(copy), moved = copy.start - origin;
    offsets_scan((struct range){align_up(origin, sizeof origin) + moved, copy.end});
    for (uintptr_t at = align_up(origin, sizeof at), next; at < end; at = next) {
        const struct cell cell = cell_at(at);
        const struct range bytes =
            cell.span && range_has(cell_range(cell), at) ? cell_range(cell) : (struct range){at, end};
        next = min_of(bytes.end, end);
        disguises_scan(
            &(struct haystack){{at + moved, next + moved}, at, bytes.start, !cell.span || !cell_is_garbage(cell)});
    }
}

/* The witnesses have been read already, and a proven leak is nobody's alibi. */
static uint64_t cells_to_skip(struct span *span, size_t word)
{
    const struct tag_word *tags = span_tags(span, word);
    if (!tags)
        return 0;
    uint64_t skipped = tags->watched;
    if (search.is_retrial)
        return skipped;
    for (uint64_t garbage = load_relaxed(&span_cold_bits(span, word)->probation); garbage;) {
        site_tag site;
        const uint64_t group = tags_take_group(tags, &garbage, &site);
        if (site < load_relaxed(&dossier_count) && dossier_of(site)->verdict == VERDICT_CONVICTED)
            skipped |= group;
    }
    return skipped;
}

static void read_span(struct span *span)
{
    for (size_t word = 0; word < span->words && !collector_is_interrupted(); word++) {
        for (uint64_t cells = span_allocated(span, word) & ~cells_to_skip(span, word); cells;) {
            const struct range run = take_bit_run(&cells);
            cells_read(search.reader, span_cells(span, (struct range){word * 64 + run.start, word * 64 + run.end}));
        }
    }
}

static bool scan_memory(void)
{
    witnesses_read(scan_copy);
    search.reader = reader_begin();
    search.reader->consume = scan_copy;
    const bool complete = roots_read_private(search.reader) && roots_read_shared(search.reader);
    spans_visit(read_span);
    reader_flush(search.reader);
    return complete && markers_drain() && !collector_is_interrupted();
}

static void judge(struct suspect *suspect)
{
    size_t reached = 0;
    FOR_EACH_WITNESS(witness)
        reached += witness->site == suspect->site && witness_is_marked(witness);
    suspect->is_reached = reached > suspect->count / 2;
    offsets_judge(suspect);
}

void alibi_search(bool (*is_suspect)(site_tag site), void (*conclude)(const struct suspect *suspect))
{
    if (!gather(is_suspect) || !roots_survey())
        return;
    const bool complete = disguises_begin(suspects(), search.count) && offsets_begin() && scan_memory();
    witnesses_note_marks();
    if (complete)
        disguises_judge();
    for (size_t i = 0; complete && i < search.count && !collector_is_interrupted(); i++) {
        judge(&suspects()[i]);
        conclude(&suspects()[i]);
    }
    disguises_end();
    offsets_end();
}
