#include "core/heap/trim.h"

#include "core/base/stats.h"
#include "core/heap/local_heap.h"
#include "core/os/kernel.h"

/* A heap in steady use has free pages that it will soon fill again. So a pass leaves less than this alone. */
#define LEAST_GAIN (2 * MIB)
#define GAIN_PART 8
/* Passes take at most this part of the time. While they find no change, they grow rarer by this many doublings. */
#define TIME_PART 200
#define MOST_DOUBLINGS 4
/* One call of trim_tick stops trimming after this long. */
#define SLICE (2 * MILLISECOND)
#define NO_HUGE_PAGES_FROM (4 * MIB)

static struct {
    _Atomic nanoseconds last_pass, interval;
    _Atomic unsigned idle_passes;
    _Atomic size_t last_gain;
    struct span *_Atomic next; /* of an unfinished pass */
    _Atomic size_t trimmers;   /* threads that may hold a lease */
} passes;

static bool cells_are_free(const struct span *span, struct range cells)
{
    for (size_t word = cells.start / 64; word * 64 < cells.end; word++)
        if (span_allocated(span, word) & low_bits(cells.end - word * 64) & ~low_bits(excess(cells.start, word * 64)))
            return false;
    return true;
}

/* Visits runs of pages, as offsets into the span. */
static void visit_free_pages(const struct span *span, struct range_visitor *visitor)
{
    const size_t bytes = size_classes[span->class].blocks * BLOCK_BYTES;
    for (size_t start = 0, at = 0; at <= bytes; at += PAGE_BYTES) {
        const size_t first = divide_by_cell(at, span->reciprocal).quotient;
        const size_t last = divide_by_cell(at + PAGE_BYTES - 1, span->reciprocal).quotient;
        if (at < bytes &&
            (first >= span->cells || cells_are_free(span, (struct range){first, min_of(last + 1, span->cells)})))
            continue;
        if (at > start)
            visitor->visit(visitor, (struct range){start, at});
        start = at + PAGE_BYTES;
    }
}

static size_t count_free_cells(const struct span *span)
{
    size_t allocated = 0;
    for (size_t word = 0; word < span->words; word++)
        allocated += count_bits(span_allocated(span, word));
    return span->cells - allocated;
}

/* Only an estimate without the lease. */
static size_t untrimmed_bytes(const struct span *span)
{
    if (count_free_cells(span) * size_classes[span->class].cell_bytes < PAGE_BYTES)
        return 0;
    struct byte_counter counter = byte_counter_new();
    visit_free_pages(span, &counter.visitor);
    return excess(counter.bytes, load_relaxed(&span->trimmed_pages) * PAGE_BYTES);
}

struct discarder {
    struct range_visitor visitor;
    uintptr_t origin;
    size_t found, discarded;
};

static void discard(struct range_visitor *visitor, struct range offsets)
{
    struct discarder *self = (struct discarder *)visitor;
    self->found += range_bytes(offsets);
    if (os_discard(range_of(self->origin + offsets.start, range_bytes(offsets))))
        self->discarded += range_bytes(offsets);
}

static size_t trim_span(struct span *span, enum span_lease lease)
{
    if (!untrimmed_bytes(span) || !atomic_compare_exchange_strong(&span->lease, &lease, LEASE_TRIMMER))
        return 0;
    struct discarder discarder = {{discard}, load_relaxed(&span->start), 0, 0};
    /* The program may have mapped something of its own over a cell. */
    if (!heap_is_guarded(span_blocks(span)))
        visit_free_pages(span, &discarder.visitor);
    const size_t gain = excess(discarder.discarded, load_relaxed(&span->trimmed_pages) * PAGE_BYTES);
    store_relaxed(&span->trimmed_pages, (uint16_t)(discarder.found / PAGE_BYTES));
    store_relaxed(&span->holes, HOLES_UNKNOWN);
    /* The owner frees a cell and then asks for the lease. So it gets that, or we see that it wanted to. */
    atomic_store(&span->lease, LEASE_RESTED);
    if (count_free_cells(span) == span->cells)
        span_notify_owner(span);
    return gain;
}

/* Returns the span to go on from, or NULL. */
static struct span *trim_from(struct span *span, bool recent_too, nanoseconds deadline, size_t *gain)
{
    atomic_fetch_add(&passes.trimmers, 1);
    for (bool late = false; span && !late; span = span->older) {
        const enum span_lease lease = load_relaxed(&span->lease);
        if (lease != LEASE_RESTED && !(recent_too && lease == LEASE_RECENT))
            continue;
        const size_t bytes = trim_span(span, lease);
        *gain += bytes;
        late = bytes && os_now() > deadline;
    }
    atomic_fetch_sub(&passes.trimmers, 1);
    stat_add(&stats.purged_bytes, *gain);
    return span;
}

/* Or khugepaged would fill the holes again. */
static void forbid_huge_pages(size_t gain)
{
    if (gain >= NO_HUGE_PAGES_FROM)
        os_prefer_huge_pages(heap_range(), false);
}

size_t trim_all(void)
{
    size_t gain = 0;
    trim_from(atomic_load(&spans.newest), true, FOREVER, &gain);
    forbid_huge_pages(gain);
    return gain;
}

struct free_pages {
    size_t trimmed, untrimmed; /* in bytes */
};

static struct free_pages count_rested_pages(void)
{
    struct free_pages found = {0, 0};
    FOR_EACH_SPAN(span) {
        __builtin_prefetch(span->older);
        if (load_relaxed(&span->lease) != LEASE_RESTED)
            continue;
        found.trimmed += load_relaxed(&span->trimmed_pages) * PAGE_BYTES;
        if (load_relaxed(&span->state) == SPAN_PARTIAL || load_relaxed(&span->in_inbox))
            found.untrimmed += untrimmed_bytes(span);
    }
    return found;
}

static void age_leases(void)
{
    FOR_EACH_SPAN(span) {
        enum span_lease recent = LEASE_RECENT;
        if (load_relaxed(&span->lease) == recent)
            atomic_compare_exchange_strong(&span->lease, &recent, LEASE_RESTED);
    }
}

/* A pass that lost its processor must not put the next one off for long. */
static nanoseconds longest_interval(void)
{
    return load_relaxed(&heap.size) / MIB * MILLISECOND;
}

/* True if there is enough to trim. */
static bool begin_pass(nanoseconds now)
{
    const bool stirred = atomic_exchange(&spans.stirred, false);
    const struct free_pages found = count_rested_pages();
    const size_t gain = found.untrimmed;
    store_relaxed(&passes.interval, min_of((os_now() - now) * TIME_PART, longest_interval()));
    const bool changed = atomic_exchange(&passes.last_gain, gain) != gain || stirred;
    store_relaxed(&passes.idle_passes,
                  changed ? 0 : (unsigned)min_of(load_relaxed(&passes.idle_passes) + 1, 2 * MOST_DOUBLINGS));
    if (gain < max_of(LEAST_GAIN, excess(load_relaxed(&stats.heap_bytes), found.trimmed) / GAIN_PART))
        return false;
    forbid_huge_pages(gain);
    return true;
}

static bool claim_pass(nanoseconds now)
{
    nanoseconds last = load_relaxed(&passes.last_pass);
    const unsigned doublings = load_relaxed(&spans.stirred) ? 0 : load_relaxed(&passes.idle_passes) / 2;
    return excess(now, last) >= max_of(load_relaxed(&passes.interval), PURGE_DELAY) << doublings &&
           atomic_compare_exchange_strong(&passes.last_pass, &last, now);
}

void trim_tick(void)
{
    const nanoseconds now = os_now();
    struct span *next = trim_is_unfinished() ? atomic_exchange(&passes.next, NULL) : NULL;
    if (!next && !claim_pass(now))
        return;
    if (!next && begin_pass(now))
        next = atomic_load(&spans.newest);
    size_t gain = 0;
    if ((next = trim_from(next, false, os_now() + SLICE, &gain)))
        atomic_store(&passes.next, next);
    else
        age_leases();
}

bool trim_is_unfinished(void)
{
    return load_relaxed(&passes.next);
}

void trim_after_fork(void)
{
    if (!atomic_exchange(&passes.trimmers, 0))
        return;
    FOR_EACH_SPAN(span)
        if (load_relaxed(&span->lease) == LEASE_TRIMMER)
            store_relaxed(&span->lease, LEASE_RESTED);
}
