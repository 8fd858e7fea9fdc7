#include "core/cycle/quarantine.h"

#include "core/base/settings.h"
#include "core/cycle/participants.h"
#include "core/heap/reclaiming.h"
#include "core/os/kernel.h"
#include "core/os/limits.h"
#include "core/os/pages.h"
#include "core/pacing/headroom.h"
#include "core/pacing/throttle.h"
#include "core/threads/collector_thread.h"

#include <string.h>

/* A cycle is due when this share of the program's memory, and at least so much, has been freed since the last began. */
#define LEAST_BATCH (8 * MIB)
#define BATCH_PERCENT 20
/* The program feels each cycle, so if they would fill more than this part of the time, a batch grows up to these. */
#define BUSY_PART 8
#define GROWN_BATCH (32 * MIB)
#define GROWN_BATCH_PERCENT 60
/* A large block holds addresses but no pages, so it counts for this fraction of its size. */
#define LARGE_DISCOUNT 16
/* A thread tells the others of its frees in steps of this size. */
#define NEWS_BYTES (64 * KIB)
/* When the collector is behind by as much as a batch that has not grown, a thread is delayed at each such step. */
#define DELAY (250 * MICROSECOND)

static struct {
    _Atomic size_t freed; /* since the last cycle began */
    _Atomic size_t batch, leeway;

    /* The collector's own. */
    nanoseconds began, interval; /* of the last cycle, and since the one before */
    size_t taken, affordable;    /* its batch, and what would keep to BUSY_PART */
} quarantine;

static __thread size_t unannounced;

static bool is_due(void)
{
    return atomic_load(&quarantine.freed) >= load_relaxed(&quarantine.batch);
}

static bool size_batch(void)
{
    const size_t resident = limits_resident(), live = load_relaxed(&stats.live_bytes);
    const size_t outside =
        resident == SIZE_MAX ? 0 : excess(resident, heap_footprint() + load_relaxed(&heap.idle_blocks) * BLOCK_BYTES);
    const size_t percent = (min_of(live, resident) + outside) / 100;
    const size_t least = max_of(percent * BATCH_PERCENT, LEAST_BATCH);
    const size_t most = max_of(percent * GROWN_BATCH_PERCENT, GROWN_BATCH);
    const size_t allowed = min_of(settings.heap_max / 8, max_of(excess(headroom.room, live) / 8, least));
    store_relaxed(&quarantine.batch, min_of(clamp(quarantine.affordable, least, most), allowed));
    store_relaxed(&quarantine.leeway, min_of(least, allowed));
    return true;
}

static enum cycle_kind revise(enum cycle_kind due)
{
    if (settings.stress)
        return load_relaxed(&stats.cycles) % 2 ? CYCLE_SIFT : due;
    /* The program may have grown since the batch was sized. */
    return due == CYCLE_NONE && is_due() && size_batch() && is_due() ? CYCLE_SIFT : due;
}

static void begin_batch(void)
{
    const nanoseconds now = os_now();
    quarantine.taken = atomic_exchange(&quarantine.freed, 0);
    quarantine.interval = now - quarantine.began;
    quarantine.began = now;
}

static void end_batch(void)
{
    const nanoseconds length = min_of(os_now() - quarantine.began, quarantine.interval);
    quarantine.affordable = quarantine.taken / 1024 * BUSY_PART * (length * 1024 / (quarantine.interval + 1));
    size_batch();
}

static bool at_step(struct plan plan, enum cycle_step step)
{
    /* A look releases nothing. */
    const bool releases = plan_sifts(plan) || !plan.by_verdict;
    if (step == STEP_BEGIN && releases)
        begin_batch();
    else if (step == STEP_END && releases)
        end_batch();
    return true;
}

void quarantine_init(void)
{
    static struct participant participant = {revise, at_step, NULL};
    store_relaxed(&quarantine.batch, min_of(LEAST_BATCH, settings.heap_max / 8));
    store_relaxed(&quarantine.leeway, load_relaxed(&quarantine.batch));
    quarantine.began = os_now();
    participants_add(&participant);
}

static NO_INLINE void announce(size_t bytes)
{
    unannounced = 0;
    const size_t before = atomic_fetch_add(&quarantine.freed, bytes), batch = load_relaxed(&quarantine.batch);
    if (before + bytes >= batch && (before < batch || !collector_is_running()) && reclaiming_is_on())
        collector_wake();
    if (before >= batch + load_relaxed(&quarantine.leeway) && collector_is_running() && reclaiming_is_on())
        throttle(DELAY);
}

/* The program may free a block whose pages it has protected. */
static NO_INLINE void clear_with_care(const struct span *span, struct range bytes)
{
    const bool guarded = heap_is_guarded(bytes);
    if (span->class == LARGE_CLASS && (guarded ? os_replace(bytes) : os_discard(bytes)))
        return;
    const struct range pages = {align_up(bytes.start, PAGE_BYTES), align_down(bytes.end, PAGE_BYTES)};
    if (!guarded || !range_bytes(pages) || os_replace(pages))
        memset((void *)bytes.start, 0, range_bytes(bytes));
}

/* With no cycles the cells will never be used again, but their pages can go. */
static NO_INLINE void discard_if_all_freed(struct span *span)
{
    for (size_t word = 0; word < span->words; word++)
        if (atomic_load(&span_cold_bits(span, word)->freed) != span_cell_mask(span, word))
            return;
    os_discard(span_blocks(span));
}

void quarantine_add(struct cell cell)
{
    struct span *span = cell.span;
    const struct range bytes = cell_range(cell);
    if (unlikely(!cell_is_allocated(cell) || !quarantine_withhold(cell))) {
        stat_add(&stats.double_frees, 1);
        return;
    }
    const bool large = span->class == LARGE_CLASS;
    if (unlikely(large || guard_generation()))
        clear_with_care(span, bytes);
    else
        memset((void *)bytes.start, 0, bytes.end - bytes.start);
    if (unlikely(load_relaxed(&stats.stopped_reason)) && !large)
        discard_if_all_freed(span);
    /* Until here no cycle may find the cell unreachable. */
    keep_visible(bytes.start);
    unannounced += (bytes.end - bytes.start) / (large ? LARGE_DISCOUNT : 1);
    if (unlikely(unannounced >= NEWS_BYTES))
        announce(unannounced);
}

uint64_t quarantine_release(struct span *span, size_t word, uint64_t unreachable)
{
    const uint64_t cells = unreachable & quarantined_cells(span, word);
    if (!cells)
        return 0;
    atomic_fetch_and(&span_cold_bits(span, word)->freed, ~cells);
    span_cold_bits(span, word)->candidate &= ~cells;
    return cells;
}

void quarantine_shed_pages(struct span *span)
{
    if (span->class == LARGE_CLASS || load_relaxed(&span->cell_bytes) < 2 * PAGE_BYTES)
        return;
    /* Such a span has few cells. One that is marked for the first time may merely have been freed during the cycle. */
    const uint32_t held = (uint32_t)(quarantined_cells(span, 0) & load_relaxed(&span->bits->mark));
    /* Without a shared page of zeros, each mark fills again the pages that were shed. */
    uint64_t cells = held & span->held & ~(pages_share_zeros() ? span->shed : 0);
    span->shed = held & span->held;
    span->held = held;
    while (cells) {
        const struct range bytes = span_cells(span, take_bit_run(&cells));
        os_discard((struct range){align_up(bytes.start, PAGE_BYTES), align_down(bytes.end, PAGE_BYTES)});
    }
}
