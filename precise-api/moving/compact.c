#include "precise-api/moving/compact.h"

#include "core/base/settings.h"
#include "precise-api/collector/allocate.h"
#include "precise-api/collector/pacing.h"
#include "precise-api/collector/sweep.h"
#include "precise-api/heap/phase.h"
#include "precise-api/heap/race_point.h"
#include "precise-api/moving/access.h"
#include "precise-api/moving/identity.h"
#include "precise-api/stacks/stacks.h"

/* A round copies at most this part of the heap. */
#define ROUND_PART 10
/* Slabs are picked emptiest first, in this many grades of fullness. */
#define GRADES 8
/* With less room than this under the limit, a round does without what it can. */
#define AMPLE_ROOM (2 * MIB)

/* A thread may find that any of this belongs to an earlier round, but not to one 2^30 rounds ago. */
static struct {
    uint32_t number;
    struct transit *transit; /* for the next object that the collector expands */
    size_t transit_room;
    bool unfinished;         /* some cell may be TAGGED or EXPANDED */
    _Atomic bool called_off; /* a thread is in code that does not test for moves */
    size_t objects, bytes;
} this_round;

static struct transit *own_transit(size_t cell_bytes)
{
    if (!this_round.transit || this_round.transit_room < cell_bytes) {
        this_round.transit = (struct transit *)collector_new(&table_kind, transit_bytes(cell_bytes));
        this_round.transit_room = cell_bytes;
    }
    if (this_round.transit)
        atomic_store(&this_round.transit->copy, 0);
    return this_round.transit;
}

/* A cell that has the object's hash, or 0 if there is no memory. */
static uintptr_t new_copy(struct object original)
{
    const struct object copy = object_at(collector_new_in(original.slab->bin));
    if (!copy.slab)
        return 0;
    _Atomic uint32_t *hashes = load_relaxed(&copy.slab->hashes);
    if (!hashes && !(hashes = (_Atomic uint32_t *)collector_new(&table_kind, copy.slab->cells * sizeof *hashes)))
        return 0;
    store_relaxed(&hashes[copy.index], object_hash(original));
    atomic_store_explicit(&copy.slab->hashes, hashes, memory_order_release);
    return object_start(copy);
}

/* With no memory for a copy, an object that a thread has expanded is copied back to where it was. */
static void copy_words(struct object object, struct moving_cell cell, uintptr_t spare)
{
    struct transit *transit = (struct transit *)move_target_of(cell.seen);
    if (!load_relaxed(&transit->copy))
        atomic_store_explicit(&transit->copy, spare ? spare : cell.start, memory_order_release);
    const uintptr_t copy = load_relaxed(&transit->copy);
    race_point(RACE_EXPANDED);
    const struct mover *mover = current_mover();
    bool whole = true;
    for (size_t index = 0; index < cell.bytes / sizeof(uint64_t); index++)
        whole &= mover->copy_word(cell.start, transit, index);
    if (!whole) {
        this_round.transit = transit == this_round.transit ? NULL : this_round.transit;
        this_round.unfinished = true;
        slab_at(copy)->receiving = this_round.number + 1;
        stat_add(&stats.impeded_moves, 1);
        return;
    }
    race_point(RACE_FORWARDING);
    /* Release: a thread that finds the transit reused finds this first. */
    atomic_store_explicit(cell.word, copy == cell.start ? MOVE_SIMPLE : copy | MOVE_FORWARDED, memory_order_release);
    object.slab->sweeps_since_move = 0;
    this_round.objects += copy != cell.start;
    this_round.bytes += copy != cell.start ? object.slab->cell_bytes : 0;
}

static void move_object(struct object object)
{
    uintptr_t spare = 0;
    while (object.slab) {
        const struct moving_cell cell = move_inspect(object);
        const enum move_state state = move_state_of(cell.seen);
        if (state == MOVE_SIMPLE || state == MOVE_FORWARDED)
            return;
        const bool has_copy =
            state == MOVE_EXPANDED && load_relaxed(&((struct transit *)move_target_of(cell.seen))->copy);
        const bool copying = load_relaxed(&moving.phase) == MOVER_COPY;
        if (!spare && !has_copy && (copying || state == MOVE_EXPANDED))
            spare = new_copy(object);
        if (state == MOVE_EXPANDED) {
            copy_words(object, cell, spare);
            return;
        }
        struct transit *transit = spare ? own_transit(cell.bytes) : NULL;
        if (transit)
            move_expand(cell, transit, current_mover());
        else
            move_cancel(cell.start);
    }
}

static void move_slab(struct slab *slab)
{
    FOR_EACH_CELL(index, slab) {
        if (unlikely(load_relaxed(&moving.awaited)))
            move_object(object_at(atomic_exchange(&moving.awaited, 0)));
        move_object((struct object){slab, index});
    }
}

static void end_round(void)
{
    atomic_store(&moving.phase, MOVER_IDLE);
    atomic_store(&moving.pool, NULL);
    this_round.transit = NULL;
    stat_add(&stats.moved_objects, this_round.objects);
    stat_add(&stats.moved_bytes, this_round.bytes);
    this_round.objects = this_round.bytes = 0;
}

void compact_settle(void)
{
    /* After a fork, the round that the parent's collector was in has not ended. */
    if (!this_round.unfinished && load_relaxed(&moving.phase) == MOVER_IDLE)
        return;
    end_round();
    atomic_store(&moving.phase, MOVER_PREP);
    this_round.unfinished = false;
    FOR_EACH_SLAB(slab)
        if (load_relaxed(&slab->moves))
            move_slab(slab);
    end_round();
}

static bool tag_slab(struct slab *slab)
{
    move_word *moves = load_relaxed(&slab->moves);
    if (!moves) {
        if (!(moves = (move_word *)collector_new(&table_kind, slab->cells * sizeof *moves)))
            return false;
        move_count_tables(load_relaxed(&forwarding.tables) + 1);
        atomic_store(&slab->moves, moves);
    }
    barriers_raise_moving(span_blocks(slab->span));
    const uint64_t tagged = (uint32_t)(this_round.number << MOVE_ROUND_SHIFT) | MOVE_TAGGED;
    /* Nobody else changes a word that is SIMPLE and untainted. */
    FOR_EACH_CELL(index, slab)
        if (load_relaxed(&moves[index]) == MOVE_SIMPLE)
            store_relaxed(&moves[index], tagged);
    /* rtgc_pin counts its pin and then looks for a tag; we tag and then look for pins. */
    atomic_thread_fence(memory_order_seq_cst);
    if (atomic_load(&slab->pinned))
        FOR_EACH_CELL(index, slab)
            if (atomic_load(&atomic_load(&slab->pins)[index]))
                move_cancel(object_start((struct object){slab, index}));
    return true;
}

/* Room that the program will fill again before the next cycle is not worth freeing. */
static bool is_worth_it(const struct slab *sparse)
{
    size_t spare = 0;
    for (; sparse; sparse = sparse->next_sparse)
        spare += (sparse->cells - sparse->live) * sparse->cell_bytes;
    return spare > pacing_room();
}

static size_t round_budget(void)
{
    const size_t heap_bytes = load_relaxed(&stats.typed_heap_bytes);
    if (settings.stress && heap_footprint() + 2 * heap_bytes < settings.heap_max)
        return SIZE_MAX;
    return max_of(heap_bytes / ROUND_PART, BLOCK_BYTES / 2);
}

static size_t room_under_limit(void)
{
    return excess(settings.heap_max, heap_footprint());
}

/* The slab's table, and the copies with their hashes. */
static size_t room_to_empty(const struct slab *slab)
{
    return slab->cells * sizeof(move_word) + slab->live * (slab->cell_bytes + sizeof(uint32_t));
}

static void add_up_sparse_room(const struct slab *sparse)
{
    for (const struct slab *slab = sparse; slab; slab = slab->next_sparse)
        slab->bin->sparse_room = 0;
    for (const struct slab *slab = sparse; slab; slab = slab->next_sparse)
        slab->bin->sparse_room += (slab->cells - slab->live) * slab->cell_bytes;
}

/* Takes what emptying the slab needs out of `*room`, or is false. Room that is scarce is not spent on a bin in which no
 * slab can be saved. The round's first slab is tried even if it seems not to fit. */
static bool find_room(const struct slab *slab, size_t *room, bool first)
{
    struct bin *bin = slab->bin;
    const size_t needed = room_to_empty(slab) + (bin->round == this_round.number ? 0 : move_overhead(bin));
    if ((needed > *room && !first) || (*room < AMPLE_ROOM && bin->sparse_room < bin->slab_bytes && !settings.stress))
        return false;
    *room = excess(*room, needed);
    bin->round = this_round.number;
    return true;
}

/* Moves the slabs that it has tagged from `*sparse` to the list that it returns. */
static struct slab *pick(struct slab **sparse, bool held_too)
{
    struct slab *picked = NULL;
    size_t budget = round_budget(), room = room_under_limit();
    add_up_sparse_room(*sparse);
    for (size_t grade = 1; grade <= GRADES; grade++)
        for (struct slab **link = sparse, *slab; (slab = *link);) {
            const size_t bytes = slab->live * slab->cell_bytes;
            if (slab->live * GRADES > slab->cells * grade || bytes > budget || (slab->was_held && !held_too) ||
                slab->receiving == this_round.number || !find_room(slab, &room, !picked) || !tag_slab(slab)) {
                link = &slab->next_sparse;
                continue;
            }
            budget -= bytes;
            *link = slab->next_sparse;
            slab->next_sparse = picked;
            picked = slab;
        }
    return picked;
}

static void keep_run_in_place(struct range cells)
{
    const struct slab *slab = slab_at(cells.start);
    if (slab && atomic_load(&slab->moves))
        for (uintptr_t cell = cells.start; cell < cells.end; cell += slab->cell_bytes)
            move_cancel(cell);
}

static void call_off(void)
{
    atomic_store(&this_round.called_off, true);
}

bool compact_slabs(struct slab *sparse, enum compaction compaction)
{
    static const struct stack_scan keep_in_place = {
        .purpose = SCAN_TO_MOVE, .found = move_cancel, .run = keep_run_in_place, .cloned = call_off};
    struct slab *picked = NULL;
    bool has_room_for_pool = false;
    if (sparse && (compaction == COMPACT_NOW || (compaction == COMPACT_IF_WORTH_IT && is_worth_it(sparse)))) {
        this_round.number++;
        atomic_store(&this_round.called_off, false);
        store_relaxed(&stats.precise_phase, "prep");
        atomic_store(&moving.phase, MOVER_PREP);
        has_room_for_pool = room_under_limit() >= AMPLE_ROOM;
        picked = pick(&sparse, compaction == COMPACT_NOW);
    }
    for (; sparse; sparse = sparse->next_sparse)
        sweep_offer(sparse);
    if (picked) {
        race_point(RACE_TAGGED);
        if (settings.mover == MOVER_COCO && has_room_for_pool)
            atomic_store(&moving.pool, (struct transit_pool *)collector_new(&table_kind, sizeof(struct transit_pool)));
        /* If the phase stays PREP, the walk below only takes the tags off. */
        if (stacks_scan(&keep_in_place) && !atomic_load(&this_round.called_off)) {
            atomic_store(&moving.phase, MOVER_COPY);
            store_relaxed(&stats.precise_phase, "copy");
        }
        race_point(RACE_COPY_PHASE);
        for (struct slab *slab = picked; slab; slab = slab->next_sparse)
            move_slab(slab);
        stat_add(&stats.compactions, 1);
    }
    end_round();
    return picked;
}
