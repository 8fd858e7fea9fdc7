#include "core/cycle/sweep.h"

#include "core/base/settings.h"
#include "core/cycle/quarantine.h"
#include "core/heap/local_heap.h"
#include "core/heap/reclaiming.h"
#include "core/leaks/dossier.h"
#include "core/trace/sift.h"

#include <string.h>

#define POISON 0xdb
/* Enough to be noticed, without making a sparse block resident. */
#define MOST_POISON MIB

static bool is_swept(const struct span *span)
{
    return space_tracing(span->space) != TRACE_ROOT;
}

void sweep_clear_marks(void)
{
    atomic_fetch_add(&spans.epoch, 1);
    FOR_EACH_SPAN(span) {
        __builtin_prefetch(span->older);
        for (struct cell_bits *word = span->bits; is_swept(span) && word < span->bits + span->words; word++) {
            store_relaxed(&word->mark, 0);
            store_relaxed(&word->fresh, 0);
        }
    }
}

/* The owner makes a cell fresh before it clears its `free` bit, so the order of these loads matters. */
static uint64_t unreachable_cells(struct plan plan, struct span *span, size_t word, struct tally *tally)
{
    const uint64_t allocated = span_allocated(span, word);
    const uint64_t marked = marked_cells(plan, span, word);
    tally->live += count_bits(allocated & marked & ~(plan_sifts(plan) ? quarantined_cells(span, word) : 0)) *
                   load_relaxed(&span->cell_bytes);
    return allocated & ~marked & ~atomic_load(&span->bits[word].fresh);
}

static void poison(const struct span *span, size_t word, uint64_t cells)
{
    while (cells) {
        const struct range bytes = take_cell_run(span, word, &cells);
        memset((void *)bytes.start, POISON, min_of(range_bytes(bytes), MOST_POISON));
    }
}

static bool is_guarded(const struct span *span)
{
    return guard_generation() && heap_is_guarded(span_blocks(span));
}

/* Either the pins themselves, or cells that they have brought into quarantine. */
static bool has_pins(struct span *span)
{
    const struct tag_word *tags = span->solitary ? NULL : span_tags(span, 0);
    uint64_t cells = 0;
    for (size_t word = 0; load_relaxed(&span->key) & SPAN_WATCHED && word < span->words; word++)
        cells |= quarantined_cells(span, word) | (tags ? load_relaxed(&tags[word].pinned) : 0);
    return cells;
}

/* A small cell's neighbours keep its pages' protection, so the next user of it would fault, unless safe free has made
 * them ordinary. Returns how many cells are still doomed. */
static size_t keep_unfreed(struct span *span, uint64_t *doomed)
{
    size_t count = 0;
    for (size_t word = 0; word < span->words; word++)
        count += count_bits(doomed[word] &= quarantine_is_on() ? quarantined_cells(span, word) : 0);
    return count;
}

/* Of a word's unreachable cells, those that are to be freed now. */
static uint64_t doomed_cells(struct plan plan, struct span *span, size_t word, uint64_t unreachable)
{
    const struct cold_bits *cold = span_cold_bits(span, word);
    if (plan.kind == CYCLE_GLANCE)
        return 0;
    if (!space_is_malloc(span->space))
        return unreachable;
    /* To a look, what only unreachable blocks point to is unreachable too, and some of those may be in use. */
    if (plan.by_verdict && !plan_sifts(plan))
        return 0;
    uint64_t leaks = load_relaxed(&cold->probation);
    if (plan.has_condemned)
        leaks = dossiers_confirm(span_tags(span, word), leaks & unreachable);
    else if (plan.by_verdict || settings.leaks == LEAKS_REPORT || reclaiming_keeps_leaks())
        leaks = 0;
    return unreachable & (quarantined_cells(span, word) | leaks);
}

/* Returns the cells that are on probation now. */
static uint64_t update_probation(struct plan plan, struct span *span, size_t word, uint64_t survivors, uint64_t doomed)
{
    struct cold_bits *cold = span_cold_bits(span, word);
    if (settings.leaks != LEAKS_REPORT && reclaiming_keeps_leaks()) {
        survivors = 0;
    } else if (plan_sifts(plan) || plan.beside_checks) {
        if (!doomed)
            return load_relaxed(&cold->probation);
        atomic_fetch_and(&cold->proven, ~doomed);
        return atomic_fetch_and(&cold->probation, ~doomed) & ~doomed;
    }
    survivors &= ~quarantined_cells(span, word);
    if (plan.kind != CYCLE_GLANCE)
        store_relaxed(&cold->proven, survivors);
    else if (load_relaxed(&cold->proven) & ~survivors)
        atomic_fetch_and(&cold->proven, survivors);
    store_relaxed(&cold->probation, survivors);
    return survivors;
}

/* Books the doomed cells as reclaimed or released, and under stress poisons them. */
static void account(struct span *span, const uint64_t *doomed, size_t count, bool guarded, struct tally *tally)
{
    const size_t cell_bytes = load_relaxed(&span->cell_bytes);
    size_t released = 0;
    for (size_t word = 0; word < span->words; word++) {
        const uint64_t freed = quarantine_release(span, word, doomed[word]);
        released += count_bits(freed);
        if (span_tags(span, word))
            dossiers_note_reclaimed(span_tags(span, word), doomed[word] & ~freed, cell_bytes);
        if (settings.stress && !guarded)
            poison(span, word, span->class == LARGE_CLASS ? doomed[word] & ~freed : doomed[word]);
    }
    if (released)
        stat_add(&stats.released_bytes, released * cell_bytes);
    /* Safe free has its own pace. */
    tally->reclaimed += (count - released) * cell_bytes;
    stat_add(&stats.reclaimed_blocks, count - released);
    stat_add(&stats.reclaimed_bytes, (count - released) * cell_bytes);
}

static void give_back(struct span *span, const uint64_t *doomed, size_t count)
{
    if (span_has_one_cell(span)) {
        size_t word = 0;
        while (!doomed[word])
            word++;
        free_sole_cell((struct cell){span, word * 64 + lowest_bit(doomed[word])});
        return;
    }
    space_book(span->space, -(int64_t)(count * load_relaxed(&span->cell_bytes)));
    atomic_fetch_add(&span->swept, (int32_t)count);
    for (size_t word = 0; word < span->words; word++)
        if (doomed[word])
            cells_return(&span->bits[word], doomed[word]);
    span_notify_owner(span);
}

/* While a span has an unreachable cell nobody can destroy it, so all that needs the span to stay comes before the last
 * of those is returned. */
static void sweep_span(struct plan plan, struct span *span, struct tally *tally)
{
    uint64_t doomed[BLOCK_BYTES / CELL_ALIGNMENT / 64] = {0};
    size_t on_probation = 0, count = 0;
    for (size_t word = 0; word < span->words; word++) {
        const uint64_t unreachable = unreachable_cells(plan, span, word, tally);
        doomed[word] = doomed_cells(plan, span, word, unreachable);
        on_probation += count_bits(update_probation(plan, span, word, unreachable & ~doomed[word], doomed[word]));
        count += count_bits(doomed[word]);
    }
    if (quarantine_is_on() && plan.kind != CYCLE_GLANCE)
        quarantine_shed_pages(span);
    span_watch(span, on_probation || quarantine_is_on() || has_pins(span));
    /* What is only reported stays, and must not make the pacer hurry. */
    *(settings.leaks == LEAKS_REPORT ? &tally->live : &tally->probation) +=
        on_probation * load_relaxed(&span->cell_bytes);
    const bool guarded = count && is_guarded(span);
    if (guarded && !span_has_one_cell(span))
        count = keep_unfreed(span, doomed);
    if (!count || !reclaiming_is_on())
        return;
    account(span, doomed, count, guarded, tally);
    give_back(span, doomed, count);
}

struct tally sweep(struct plan plan)
{
    struct tally tally = {0};
    FOR_EACH_SPAN(span) {
        __builtin_prefetch(span->older);
        if (is_swept(span))
            sweep_span(plan, span, &tally);
    }
    return tally;
}

/* Freed cells need no trace, unless a sift has had to keep them: what points to them may be a leak. */
static uint64_t left_to_sifts(struct span *span, size_t word)
{
    return quarantine_is_on() ? quarantined_cells(span, word) & ~sift_candidates(span, word) : 0;
}

struct tally sweep_count(struct plan plan)
{
    struct tally tally = {0};
    FOR_EACH_SPAN(span)
        for (size_t word = 0; is_swept(span) && word < span->words; word++)
            tally.probation += count_bits(unreachable_cells(plan, span, word, &tally) & ~left_to_sifts(span, word)) *
                               load_relaxed(&span->cell_bytes);
    return tally;
}
