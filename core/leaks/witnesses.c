#include "core/leaks/witnesses.h"

#include "core/base/settings.h"
#include "core/base/sort.h"
#include "core/leaks/docket.h"
#include "core/leaks/dossier.h"
#include "core/leaks/garbage.h"
#include "core/leaks/page_watch.h"
#include "core/sites/sites.h"
#include "core/trace/markers.h"
#include "core/trace/sift.h"

#include <string.h>

/* Each takes two of the process's mappings, of which it may have some 65,000. */
#define MOST_WITNESSES 2048
#define MOST_SENTINELS (MOST_WITNESSES - MOST_ON_TRIAL * MOST_SITE_WITNESSES)
#define MOST_SITE_SENTINELS 12
/* One that will not cool is shared with a child, or is read all the time. It makes way for another, and is spared. */
#define MOST_WARM_LOOKS 3
#define PIECE_BYTES ((size_t)512)

struct witnesses witnesses;

static struct {
    struct region spaces[2], *current; /* the lists move to the other space at each review, which packs them */
    size_t count;
    bool incomplete;
} pointers;

/* What is being made of the witness that the reader is copying. */
static struct {
    uint64_t checksum;
    size_t summed_to; /* an offset into the heap, since this is a root */
    bool lists_pointers;
} reading;

static size_t (*wanted_of)(site_tag site);

/* Since the last review, a cold witness of a convicted site has been touched, or has been lost sight of. */
static bool disturbed;

static struct witness *list(void)
{
    return (struct witness *)witnesses.list.start;
}

static void add_pointers(const uintptr_t *addresses, size_t count)
{
    if (!count)
        return;
    pointers.incomplete |= !region_ensure(pointers.current, (pointers.count + count) * sizeof *addresses);
    if (pointers.incomplete)
        return;
    memcpy((uintptr_t *)pointers.current->start + pointers.count, addresses, count * sizeof *addresses);
    pointers.count += count;
}

static void list_pointers(struct range bytes)
{
    const struct filter filter = filter_up_to(heap_range().end - 1);
    for (uintptr_t at = bytes.start; at < bytes.end; at += PIECE_BYTES) {
        uintptr_t found[PIECE_BYTES + ADDRESS_BYTES + FILTER_SLACK];
        const struct range piece = range_clip(range_of(at, PIECE_BYTES + ADDRESS_BYTES - 1), bytes);
        add_pointers(found, marking.filter(filter, &piece, 1, found));
    }
}

/* Zeros add nothing, so it does not matter whether empty pages are read. The reader's pieces overlap. */
static void digest(struct reader *reader, struct range copy, uintptr_t origin)
{
    (void)reader;
    const uintptr_t end = origin + range_bytes(copy);
    for (uintptr_t at = max_of(origin, heap.base + reading.summed_to); at + sizeof at <= end; at += sizeof at) {
        uint64_t word;
        memcpy(&word, (const void *)(copy.start + (at - origin)), sizeof word);
        reading.checksum += word ? hash_mix(hash_mix(0, at), word) : 0;
    }
    reading.summed_to = end - heap.base;
    if (reading.lists_pointers)
        list_pointers(copy);
}

static uint64_t read_witness(const struct witness *witness, bool lists_pointers)
{
    reading.checksum = reading.summed_to = 0;
    reading.lists_pointers = lists_pointers;
    struct reader *reader = reader_begin();
    reader->consume = digest;
    cells_read(reader, witness->bytes);
    reader_flush(reader);
    return reading.checksum;
}

static void check_sum(const struct witness *witness)
{
    dossier_of(witness->site)->written |= read_witness(witness, false) != witness->checksum;
}

struct reckoning {
    struct touch_visitor visitor;
    struct witness *next;
    size_t untouched; /* bytes of its pages so far */
};

static void disturb(struct witness *witness)
{
    disturbed |= witness->cold && dossier_of(witness->site)->verdict == VERDICT_CONVICTED;
    witness->cold = false;
}

static void reckon_mapping(struct touch_visitor *self, struct range mapping, bool touched)
{
    struct reckoning *reckoning = (struct reckoning *)self;
    const struct witness *const end = list() + witnesses.count;
    for (; reckoning->next < end && reckoning->next->pages.end <= mapping.start; reckoning->next++)
        reckoning->untouched = 0;
    struct witness *witness = reckoning->next;
    if (witness == end)
        return;
    /* A mapping that goes beyond the pages, as after the program's own madvise, says nothing of them. */
    if (mapping.start < witness->pages.start || mapping.end > witness->pages.end) {
        for (; witness < end && witness->pages.start < mapping.end; witness++)
            disturb(witness);
        return;
    }
    if (!touched) {
        witness->cold |= (reckoning->untouched += range_bytes(mapping)) == range_bytes(witness->pages);
    } else if (witness->cold) {
        disturb(witness);
        dossier_note_touch(dossier_of(witness->site));
    }
}

/* Finds which cold witnesses have been touched, and which warm ones have cooled. */
static void reckon(void)
{
    struct reckoning reckoning = {{reckon_mapping}, list(), 0};
    if (witnesses.count && witnesses.can_watch)
        disturbed |= !page_watch_read(list()[witnesses.count - 1].pages.end, &reckoning.visitor);
}

static void cool(void)
{
    FOR_EACH_WITNESS(witness)
        if (!witness->cold && witnesses.can_watch)
            page_watch_cool(witness->pages);
    reckon();
}

static void keep_if(bool (*stays)(struct witness *witness))
{
    size_t kept = 0;
    FOR_EACH_WITNESS(witness)
        if (stays(witness)) {
            list()[kept++] = *witness;
        } else {
            witness_tags(witness)->watched = 0;
            page_watch_end(witness->pages);
        }
    witnesses.count = kept;
}

/* It has been on probation all along, so a free in between would have acquitted its site. */
static bool still_testifies(struct witness *witness)
{
    const struct dossier *dossier = dossier_of(witness->site);
    if (!cell_is_garbage(witness->cell) || cell_range(witness->cell).start != witness->bytes.start ||
        site_stays(witness->site) || load_relaxed(&site_at(witness->site)->used))
        return false;
    if (witness->cold)
        return true;
    check_sum(witness);
    if (!witnesses.can_watch || witness->sentinel || witness->warm_looks < MOST_WARM_LOOKS || dossier->written)
        return true;
    witness_tags(witness)->spared |= cell_bit(witness->cell);
    return false;
}

static void pack_pointers(void)
{
    const uintptr_t *old = (const uintptr_t *)pointers.current->start;
    pointers.current = &pointers.spaces[pointers.current == pointers.spaces];
    pointers.count = 0;
    pointers.incomplete = false;
    FOR_EACH_WITNESS(witness) {
        const size_t first = pointers.count;
        add_pointers(old + witness->pointers.start, range_bytes(witness->pointers));
        witness->pointers = (struct range){first, pointers.count};
    }
}

static void enrol(const struct witness *witness)
{
    witness_tags(witness)->watched |= cell_bit(witness->cell);
    dossier_of(witness->site)->now.witnesses++;
}

/* The last page of the span is left out, so that the mappings of two witnesses never touch and become one. */
static struct range pages_to_watch(struct cell cell)
{
    const struct range bytes = cell_range(cell);
    return (struct range){align_down(bytes.start, PAGE_BYTES),
                          min_of(align_up(bytes.end, PAGE_BYTES), span_blocks(cell.span).end - PAGE_BYTES)};
}

/* Large blocks in a row lie at even steps, which any table of multiples would explain. So a few of many are taken. */
static bool is_fit(const struct garbage *garbage)
{
    if (garbage->span->class != LARGE_CLASS)
        return garbage->span->solitary;
    const size_t one_in = dossier_of(garbage->site)->now.large_blocks / (2 * MOST_SITE_WITNESSES) + 1;
    return (hash_mix(hash_mix(0, load_relaxed(&garbage->span->start)), 0) >> 32) % one_in == 0;
}

static void adopt(const struct garbage *garbage)
{
    if (site_stays(garbage->site) || !is_fit(garbage) ||
        garbage->cells & (garbage->tags->watched | garbage->tags->spared) ||
        dossier_of(garbage->site)->now.witnesses >= wanted_of(garbage->site) || witnesses.count == MOST_WITNESSES ||
        !region_ensure(&witnesses.list, (witnesses.count + 1) * sizeof(struct witness)))
        return;
    const struct cell cell = {garbage->span, garbage->word * 64 + lowest_bit(garbage->cells)};
    struct witness witness = {
        .cell = cell, .bytes = cell_range(cell), .pages = pages_to_watch(cell), .site = garbage->site};
    const size_t first = pointers.count;
    witness.checksum = read_witness(&witness, true);
    witness.pointers = (struct range){first, pointers.count};
    if (witnesses.can_watch)
        page_watch_begin(witness.pages);
    enrol(&witness);
    list()[witnesses.count++] = witness;
}

static bool never(struct witness *witness)
{
    (void)witness;
    return false;
}

static void open_lists(void)
{
    region_open(&witnesses.list, MOST_WITNESSES * sizeof(struct witness));
    for (size_t i = 0; i < COUNT_OF(pointers.spaces); i++)
        region_open(&pointers.spaces[i], GIB);
    pointers.current = pointers.current ? pointers.current : pointers.spaces;
}

void witnesses_review(size_t (*wanted)(site_tag site))
{
    open_lists();
    /* The program may have locked its memory since the last look. */
    witnesses.can_watch = page_watch_works();
    FOR_EACH_WITNESS(witness)
        witness->cold &= witnesses.can_watch;
    keep_if(still_testifies);
    pack_pointers();
    FOR_EACH_WITNESS(witness) {
        enrol(witness);
        dossier_of(witness->site)->now.old_witnesses++;
    }
    wanted_of = wanted;
    garbage_visit(adopt);
    if (pointers.incomplete || atomic_load(&marking.failed))
        keep_if(never);
    SORT_BY(struct witness, list(), witnesses.count, bytes.start);
    cool();
    disturbed = false;
    FOR_EACH_WITNESS(witness) {
        witness->warm_looks = witness->cold ? 0 : witness->warm_looks + 1;
        dossier_of(witness->site)->now.cold_witnesses += witness->cold || !witnesses.can_watch;
    }
}

static bool is_needed(struct witness *witness)
{
    return !site_stays(witness->site) && (dossier_of(witness->site)->on_trial || witness->sentinel);
}

void witnesses_dismiss(void)
{
    keep_if(is_needed);
}

static bool may_be_sentinel(const struct witness *witness, size_t share)
{
    const struct dossier *dossier = dossier_of(witness->site);
    return dossier->verdict == VERDICT_CONVICTED && dossier->now.sentinels < share &&
           dossier->now.sentinels * range_bytes(witness->bytes) <= dossier->spare_bytes;
}

void witnesses_post_sentinels(void)
{
    const size_t share =
        clamp(MOST_SENTINELS / max_of(load_relaxed(&stats.convicted_sites), 1), 1, MOST_SITE_SENTINELS);
    size_t posted = 0;
    FOR_EACH_WITNESS(witness) {
        witness->sentinel = witness->sentinel && may_be_sentinel(witness, share);
        dossier_of(witness->site)->now.sentinels += witness->sentinel;
        posted += witness->sentinel;
    }
    FOR_EACH_WITNESS(witness) {
        if (witness->sentinel || posted >= MOST_SENTINELS || !may_be_sentinel(witness, share))
            continue;
        witness->sentinel = true;
        witness_tags(witness)->spared |= cell_bit(witness->cell);
        dossier_of(witness->site)->now.spared_bytes += range_bytes(witness->bytes);
        dossier_of(witness->site)->now.sentinels++;
        posted++;
    }
}

uintptr_t witness_pointer(size_t position)
{
    return ((const uintptr_t *)pointers.current->start)[position];
}

void witness_trace(const struct witness *witness)
{
    for (size_t i = witness->pointers.start; i < witness->pointers.end; i++)
        marker_mark(markers_leader(), witness_pointer(i));
}

void witnesses_read(void (*consume)(struct reader *self, struct range copy, uintptr_t origin))
{
    FOR_EACH_WITNESS(witness) {
        check_sum(witness);
        struct reader *reader = reader_begin();
        reader->consume = consume;
        cells_read(reader, witness->bytes);
        reader_flush(reader);
        witness->cold = false;
    }
    cool();
}

/* The verifier reads them all, so the program's reads must be counted before it does. */
static void expect_verifier(void)
{
    if (!settings.verify)
        return;
    reckon();
    FOR_EACH_WITNESS(witness)
        witness->cold = false;
}

/* For the verifier's sake a marked cell is read even if it is free, and it may share the witness's page. */
static bool was_read(const struct witness *witness)
{
    const struct span *span = witness->cell.span;
    uint64_t marks = witness_is_marked(witness);
    for (size_t word = 0; settings.verify && word < span->words; word++)
        marks |= load_relaxed(&span->bits[word].mark);
    return marks;
}

void witnesses_note_marks(void)
{
    FOR_EACH_WITNESS(witness)
        witness->cold &= !was_read(witness);
    expect_verifier();
}

static bool is_root_of_sift(const struct witness *witness)
{
    return !(sift_candidates(witness->cell.span, witness->cell.index / 64) & cell_bit(witness->cell));
}

void witnesses_begin_sift(void)
{
    expect_verifier();
    bool any = false;
    FOR_EACH_WITNESS(witness)
        any |= witness->cold && is_root_of_sift(witness);
    if (any)
        reckon();
    FOR_EACH_WITNESS(witness)
        witness->cold &= !is_root_of_sift(witness);
}

bool witnesses_end_sift(void)
{
    FOR_EACH_WITNESS(witness)
        if (!witness->cold)
            check_sum(witness);
    cool();
    return !disturbed;
}

void witnesses_forget(void)
{
    witnesses.count = pointers.count = 0;
}
