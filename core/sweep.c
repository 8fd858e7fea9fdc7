#include "core/sweep.h"

#include "core/alloc.h"
#include "core/collector.h"
#include "core/guard.h"
#include "core/settings.h"
#include "core/stats.h"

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
static uint64_t unreachable_cells(const struct span *span, size_t word, struct tally *tally)
{
    const uint64_t allocated = span_allocated(span, word);
    const uint64_t marked = load_relaxed(&span->bits[word].mark);
    tally->live += count_bits(allocated & marked) * load_relaxed(&span->cell_bytes);
    return allocated & ~marked & ~atomic_load(&span->bits[word].fresh);
}

static void poison(const struct span *span, size_t word, uint64_t cells)
{
    while (cells) {
        const struct range run = take_bit_run(&cells);
        const struct range bytes = span_cells(span, (struct range){word * 64 + run.start, word * 64 + run.end});
        memset((void *)bytes.start, POISON, min_of(range_bytes(bytes), MOST_POISON));
    }
}

static bool is_guarded(const struct span *span)
{
    return guard_generation() && heap_is_guarded(span_blocks(span));
}

static void watch(struct span *span, bool watched)
{
    if (watched == (load_relaxed(&span->key) & SPAN_WATCHED))
        return;
    if (watched)
        atomic_fetch_or(&span->key, SPAN_WATCHED);
    else
        atomic_fetch_and(&span->key, ~SPAN_WATCHED);
}

/* While a span has an unreachable cell nobody can destroy it, so all that needs the span to stay comes before the last
 * of those is returned. */
static void sweep_span(struct span *span, struct tally *tally)
{
    const size_t cell_bytes = load_relaxed(&span->cell_bytes);
    uint64_t doomed[BLOCK_BYTES / CELL_ALIGNMENT / 64];
    size_t on_probation = 0, reclaimed = 0;
    for (size_t word = 0; word < span->words; word++) {
        const uint64_t unreachable = unreachable_cells(span, word, tally);
        _Atomic uint64_t *probation = &span_cold_bits(span, word)->probation;
        doomed[word] = unreachable & load_relaxed(probation);
        store_relaxed(probation, unreachable & ~doomed[word]);
        on_probation += count_bits(unreachable & ~doomed[word]);
        reclaimed += count_bits(doomed[word]);
    }
    watch(span, on_probation);
    tally->probation += on_probation * cell_bytes;
    /* A small cell's neighbours keep its pages' protection, so the next user of it would fault. */
    const bool guarded = reclaimed && is_guarded(span);
    if (!reclaimed || (guarded && span->class != LARGE_CLASS) || !collector_is_reclaiming())
        return;
    tally->reclaimed += reclaimed * cell_bytes;
    stat_add(&stats.reclaimed_blocks, reclaimed);
    stat_add(&stats.reclaimed_bytes, reclaimed * cell_bytes);
    for (size_t word = 0; settings.stress && !guarded && word < span->words; word++)
        poison(span, word, doomed[word]);
    if (span->class == LARGE_CLASS) {
        free_large(span);
        return;
    }
    space_book(span->space, -(int64_t)(reclaimed * cell_bytes));
    atomic_fetch_add(&span->swept, (int32_t)reclaimed);
    for (size_t word = 0; word < span->words; word++)
        if (doomed[word])
            cells_return(&span->bits[word], doomed[word]);
    span_notify_owner(span);
}

struct tally sweep(void)
{
    struct tally tally = {0};
    FOR_EACH_SPAN(span) {
        __builtin_prefetch(span->older);
        if (is_swept(span))
            sweep_span(span, &tally);
    }
    return tally;
}

struct tally sweep_count(void)
{
    struct tally tally = {0};
    FOR_EACH_SPAN(span)
        for (size_t word = 0; is_swept(span) && word < span->words; word++)
            tally.probation += count_bits(unreachable_cells(span, word, &tally)) * load_relaxed(&span->cell_bytes);
    return tally;
}
