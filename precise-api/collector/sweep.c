#include "precise-api/collector/sweep.h"

#include "core/base/settings.h"
#include "precise-api/heap/forwarding.h"
#include "precise-api/heap/phase.h"
#include "precise-api/heap/race_point.h"

#include <emmintrin.h>
#include <string.h>

#define POISON 0xdb
/* With no limit on the heap, a slab is not worth a visit for less than this part of it. */
#define LEAST_FREE_PART 16

struct tally {
    size_t live, freed;
};

static void free_cells(struct slab *slab, struct range cells)
{
    const size_t count = range_bytes(cells);
    move_word *moves = load_relaxed(&slab->moves);
    _Atomic uint32_t *hashes = load_relaxed(&slab->hashes);
    if (settings.stress && !slab->hollow)
        memset((void *)object_start((struct object){slab, cells.start}), POISON, count * slab->cell_bytes);
    for (size_t index = cells.start; moves && index < cells.end; index++)
        store_relaxed(&moves[index], MOVE_SIMPLE);
    for (size_t index = cells.start; hashes && index < cells.end; index++)
        store_relaxed(&hashes[index], 0);
    /* A thread that holds the slab may take a cell the moment that it is free, so each state is written only once. */
    for (size_t index = cells.start; index < cells.end; index++)
        atomic_store_explicit(&slab->states[index], CELL_FREE, memory_order_release);
}

/* A thread that holds the slab writes only to free cells' states, so this touches only white ones. */
static struct tally sweep_run_by_run(struct slab *slab, cell_state white)
{
    struct tally tally = {0, 0};
    for (size_t first, end = 0; (first = slab_find(slab, end, white)) < slab->cells;) {
        end = slab_find_other(slab, first + 1, white);
        free_cells(slab, (struct range){first, end});
        tally.freed += end - first;
    }
    for (size_t index = 0; index < slab->cells; index++)
        tally.live += load_relaxed(&slab->states[index]) != CELL_FREE;
    return tally;
}

static size_t sum_bytes(__m128i sums)
{
    return (size_t)_mm_cvtsi128_si64(_mm_add_epi64(sums, _mm_unpackhi_epi64(sums, sums)));
}

static struct tally sweep_in_bulk(struct slab *slab, cell_state white)
{
    const __m128i zero = _mm_setzero_si128(), ones = _mm_set1_epi8(1), whites = _mm_set1_epi8((char)white);
    __m128i live = zero, freed = zero;
    for (size_t index = 0, cells = slab->cells; index < cells; index += 16) {
        __m128i *group = (__m128i *)(uintptr_t)&slab->states[index];
        const __m128i dead = _mm_cmpeq_epi8(*group, whites), states = _mm_andnot_si128(dead, *group);
        *group = states;
        live = _mm_add_epi64(live, _mm_sad_epu8(_mm_min_epu8(states, ones), zero));
        freed = _mm_add_epi64(freed, _mm_sad_epu8(_mm_and_si128(dead, ones), zero));
    }
    return (struct tally){sum_bytes(live), sum_bytes(freed)};
}

/* Cells that have a newer copy, whole or half. */
static size_t count_moved(const struct slab *slab, enum move_state from, cell_state white)
{
    const move_word *moves = load_relaxed(&slab->moves);
    size_t count = 0;
    FOR_EACH_CELL(index, slab)
        count += load_relaxed(&slab->states[index]) != white && move_state_of(load_relaxed(&moves[index])) >= from;
    return count;
}

/* Only a stub or a half-moved object marks a table, so this must come before any table is swept. */
static void drop_idle_tables(cell_state white)
{
    size_t kept = 0;
    FOR_EACH_SLAB(slab) {
        if (!load_relaxed(&slab->moves))
            continue;
        if (count_moved(slab, MOVE_EXPANDED, white)) {
            kept++;
            continue;
        }
        atomic_store(&slab->moves, NULL);
        atomic_fetch_add(&slab->tables_dropped, 1);
    }
    barriers_settle_moving();
    move_count_tables(kept);
}

/* A stub is only an address: nothing reads what its cell holds. */
static void hollow_out(struct slab *slab, cell_state white)
{
    if (!slab->hollow && count_moved(slab, MOVE_FORWARDED, white) == slab->live)
        slab_hollow(slab);
}

/* New objects among stubs would keep the slab from being emptied, and every access to them would be slow. */
static bool is_kept_for_stubs(const struct slab *slab)
{
    return load_relaxed(&slab->moves) &&
           (slab->hollow || slab->sweeps_since_move < STUB_SWEEPS || settings.heap_max == NO_LIMIT);
}

void sweep_offer(struct slab *slab)
{
    const size_t least = settings.heap_max == NO_LIMIT ? slab->cells / LEAST_FREE_PART : 0;
    if (slab->was_held || is_kept_for_stubs(slab) || slab->cells - slab->live <= least)
        return;
    store_relaxed(&slab->held, true);
    atomic_fetch_add_explicit(&slab->bin->offers, 1, memory_order_relaxed);
    slab_push(&slab->bin->partial, slab);
}

static bool is_sparse(const struct slab *slab)
{
    return slab->kind->movable && slab->cell_bytes <= LARGEST_MOVABLE && slab->live && !slab->hollow &&
           (settings.stress || slab->live < slab->cells / 2);
}

struct sweep_result sweep_slabs(void)
{
    const cell_state white = white_state();
    if (load_relaxed(&forwarding.tables))
        drop_idle_tables(white);
    FOR_EACH_BIN(bin)
        for (struct slab *slab; (slab = slab_pop(&bin->partial));)
            store_relaxed(&slab->held, false);

    struct sweep_result result = {0, NULL};
    size_t reclaimed = 0;
    for (struct slab *slab = atomic_load(&slabs.newest), *newer = NULL, *next; slab; slab = next) {
        race_point(RACE_SWEEPING);
        next = slab->next;
        slab->was_held = atomic_load_explicit(&slab->held, memory_order_acquire);
        const bool careful =
            slab->was_held || settings.stress || load_relaxed(&slab->moves) || load_relaxed(&slab->hashes);
        const struct tally tally = careful ? sweep_run_by_run(slab, white) : sweep_in_bulk(slab, white);
        slab->live = (uint32_t)tally.live;
        reclaimed += tally.freed * slab->cell_bytes;
        result.survived += tally.live * slab->cell_bytes;
        if (!slab->was_held && !tally.live) {
            slab_destroy(slab, newer);
            continue;
        }
        newer = slab;
        slab->sweeps_since_move = (uint8_t)min_of(slab->sweeps_since_move + 1U, STUB_SWEEPS);
        if (!slab->was_held && load_relaxed(&slab->moves))
            hollow_out(slab, white);
        const bool anchored = load_relaxed(&slab->anchored);
        store_relaxed(&slab->anchored, false);
        if (is_sparse(slab) && !anchored) {
            slab->next_sparse = result.sparse;
            result.sparse = slab;
        } else {
            sweep_offer(slab);
        }
    }
    stat_add(&stats.typed_reclaimed_bytes, reclaimed);
    stat_add(&stats.reclaimed_bytes, reclaimed);
    store_relaxed(&stats.typed_live_bytes, result.survived);
    return result;
}
