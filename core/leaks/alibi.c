#include "core/leaks/alibi.h"

#include "core/elf/own_image.h"
#include "core/leaks/disguises.h"
#include "core/leaks/dossier.h"
#include "core/leaks/exhibits.h"
#include "core/leaks/garbage.h"
#include "core/leaks/links.h"
#include "core/leaks/offsets.h"
#include "core/threads/collector_thread.h"
#include "core/trace/markers.h"
#include "core/trace/roots.h"

/* What may have moved is read again this many times, unless that takes over half as long as the rest, and this long. */
#define MOST_REREADINGS 12
#define LEAST_REREADING_TIME (30 * MILLISECOND)

enum pass {
    PASS_OTHERS,   /* all but the suspects' garbage */
    PASS_YOUNG,    /* of that, what may have been allocated since the look */
    PASS_SUSPECTS, /* their garbage */
};

static struct {
    /* Each site by its witnesses, and then each by its heads. No root, or it would keep them reachable. */
    struct region list;
    size_t sites;
    bool is_retrial; /* some suspect is convicted already */
    struct range own_pages;
    enum pass pass;
    struct reader *reader;
} search;

static struct suspect *suspects(void)
{
    return (struct suspect *)search.list.start;
}

static struct suspect *heads_of(struct suspect *suspect)
{
    return suspect + search.sites;
}

static bool is_sought(site_tag site)
{
    return site < load_relaxed(&dossier_count) && dossier_of(site)->now.is_sought;
}

static bool gather(bool (*is_suspect)(site_tag site))
{
    region_open(&search.list, MOST_SUSPECTS * sizeof(struct suspect));
    search.sites = 0;
    search.is_retrial = false;
    search.own_pages = own_image_pages();
    FOR_EACH_SITE(site)
        if (search.sites < MOST_ON_TRIAL && is_suspect(site) &&
            region_ensure(&search.list, 2 * (search.sites + 1) * sizeof(struct suspect))) {
            suspects()[search.sites++] = (struct suspect){.site = site};
            dossier_of(site)->now.is_sought = true;
            search.is_retrial |= dossier_of(site)->verdict == VERDICT_CONVICTED;
        }
    const bool counted = search.sites && links_count(is_sought);
    for (struct suspect *suspect = suspects(); counted && suspect < suspects() + search.sites; suspect++) {
        *heads_of(suspect) = *suspect;
        exhibits_from_witnesses(suspect);
        exhibits_from_heads(heads_of(suspect));
    }
    links_end();
    return counted;
}

/* Cell by cell, if the copy is of the heap. */
static void scan_part(struct range copy, uintptr_t origin)
{
    const uintptr_t end = origin + range_bytes(copy), moved = copy.start - origin;
    offsets_scan((struct range){align_up(origin, sizeof origin) + moved, copy.end});
    for (uintptr_t at = align_up(origin, sizeof at), next; at < end; at = next) {
        const struct cell cell = cell_at(at);
        /* Read once: the span's record may be moving to other blocks. */
        const struct range seen = cell.span ? cell_range(cell) : (struct range){0, 0};
        const struct range bytes = range_has(seen, at) ? seen : (struct range){at, end};
        next = min_of(bytes.end, end);
        disguises_scan(
            &(struct haystack){{at + moved, next + moved}, at, bytes.start, !cell.span || !cell_is_garbage(cell)});
    }
}

/* Our own counters are no alibi. Where large blocks leak, they hold multiples of the distance between those. */
static void scan_copy(struct reader *reader, struct range copy, uintptr_t origin)
{
    (void)reader;
    const struct range all = range_of(origin, range_bytes(copy)), ours = search.own_pages;
    const struct range parts[] = {range_clip(all, (struct range){0, ours.start}),
                                  range_clip(all, (struct range){ours.end, UINTPTR_MAX})};
    for (const struct range *part = parts; part < parts + COUNT_OF(parts); part++)
        if (range_bytes(*part))
            scan_part(range_of(copy.start + (part->start - origin), range_bytes(*part)), part->start);
}

/* Of cells that are all of one site. A proven leak is nobody's alibi. */
static uint64_t due_in_pass(site_tag site, uint64_t cells, uint64_t garbage)
{
    const bool is_leak = site < load_relaxed(&dossier_count) && dossier_of(site)->verdict == VERDICT_CONVICTED;
    if (search.pass == PASS_YOUNG)
        return is_sought(site) || is_leak ? 0 : cells & ~garbage;
    if (search.pass == PASS_SUSPECTS)
        return is_sought(site) ? cells & garbage : 0;
    return is_sought(site) || (is_leak && !search.is_retrial) ? cells & ~garbage : cells;
}

static uint64_t cells_to_read(struct span *span, size_t word)
{
    const struct tag_word *tags = span_tags(span, word);
    const uint64_t garbage = load_relaxed(&span_cold_bits(span, word)->probation);
    uint64_t cells = span_allocated(span, word) & ~(tags ? tags->watched : 0), due = 0;
    if (search.pass == PASS_YOUNG && space_tracing(span->space) != TRACE_ROOT)
        cells &= load_relaxed(&span->bits[word].fresh);
    while (cells) {
        site_tag site;
        const uint64_t group = tags_take_group(tags, &cells, &site);
        due |= due_in_pass(site, group, garbage);
    }
    return due;
}

static void read_span(struct span *span)
{
    for (size_t word = 0; word < span->words && !collector_is_interrupted(); word++)
        cells_read_some(search.reader, span, word, cells_to_read(span, word));
}

static bool read_pass(enum pass pass)
{
    search.pass = pass;
    search.reader = reader_begin();
    search.reader->consume = scan_copy;
    const bool complete =
        pass == PASS_SUSPECTS || (roots_read_private(search.reader) && roots_read_shared(search.reader));
    spans_visit(read_span);
    reader_flush(search.reader);
    return complete && !collector_is_interrupted();
}

/* The program runs meanwhile, and may copy a table from where we have yet to read to where we have read. The copy is
 * young, or in a new mapping. It can get away from a short pass too, but hardly from each of many. */
static bool read_others(void)
{
    const nanoseconds began = os_now();
    bool complete = read_pass(PASS_OTHERS);
    const nanoseconds now = os_now(), until = now + max_of((now - began) / 2, LEAST_REREADING_TIME);
    for (unsigned passes = 0; complete && (!passes || (passes < MOST_REREADINGS && os_now() < until)); passes++)
        complete = roots_list_mappings() && read_pass(PASS_YOUNG);
    return complete;
}

static void judge(struct suspect *first)
{
    for (struct suspect *suspect = first; suspect < first + search.sites && !collector_is_interrupted(); suspect++) {
        disguises_judge(suspect);
        offsets_judge(suspect);
    }
}

/* Heads lie in a pattern with the blocks that they lead to, so they are judged before those are read. */
static bool seek(void)
{
    if (!disguises_begin(suspects(), 2 * search.sites) || !offsets_begin() || !read_others())
        return false;
    judge(heads_of(suspects()));
    witnesses_read(scan_copy);
    if (!read_pass(PASS_SUSPECTS) || !markers_drain())
        return false;
    judge(suspects());
    return !collector_is_interrupted();
}

static void sum_up(struct suspect *suspect)
{
    size_t reached = 0;
    FOR_EACH_WITNESS(witness)
        reached += witness->site == suspect->site && witness_is_marked(witness);
    suspect->is_reached = reached > suspect->count / 2;
    suspect->heads = heads_of(suspect)->count;
    suspect->is_unclear = heads_of(suspect)->is_unclear;
    suspect->alibi = suspect->alibi ? suspect->alibi : heads_of(suspect)->alibi;
}

void alibi_search(bool (*is_suspect)(site_tag site), void (*conclude)(const struct suspect *suspect))
{
    if (!gather(is_suspect) || !roots_survey())
        return;
    const bool complete = seek();
    witnesses_note_marks();
    for (struct suspect *suspect = suspects(); complete && suspect < suspects() + search.sites; suspect++) {
        sum_up(suspect);
        conclude(suspect);
    }
    disguises_end();
    offsets_end();
}
