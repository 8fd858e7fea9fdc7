#include "precise-api/arena/cycle.h"

#include "precise-api/arena/layout.h"

#include <string.h>

enum {
    /* The most that one allocated word may be made to pay. It is enough for a buffer 1.35 times a live set of
     * 64-byte objects, even if they hold nothing but references. */
    MAX_RATE = 256,
    /* Covers the work on objects that are allocated during the cycle. */
    MIN_RATE = 4,
    /* Smaller debts are left to add up, since a step has a cost of its own. */
    MIN_STEP = 128,
    PREFETCH_DISTANCE = 8,
};

/* Returns how many roots there are. */
static size_t visit_roots(rtgc_arena *arena, void (*visit)(rtgc_arena *, rtgc_arena_ref *))
{
    size_t total = 0, count = arena->newest_roots;
    for (union arena_word *chunk = arena->roots; chunk; count = ARENA_CHUNK_ROOTS) {
        const union arena_word *entries = arena_chunk_roots(arena, chunk);
        for (size_t i = 0; i < count; i++)
            if (*entries[i].root)
                visit(arena, entries[i].root);
        total += count;
        chunk = arena_chunk_link(arena, chunk)->reference;
    }
    return total;
}

static void check_root(rtgc_arena *arena, rtgc_arena_ref *root)
{
    arena_checked(arena, *root);
}

static void convert_root(rtgc_arena *arena, rtgc_arena_ref *root)
{
    *root = (rtgc_arena_ref)arena_visible(arena, (union arena_word *)*root);
}

/* Enters a phase in which the program sees the other form of reference. The roots are read directly, so they all
 * change at once. Returns the units done. */
static size_t flip_roots(rtgc_arena *arena, enum arena_phase phase)
{
    visit_roots(arena, check_root);
    arena->phase = phase;
    arena->roots = arena_visible(arena, arena->roots);
    arena->spare_roots = arena_visible(arena, arena->spare_roots);
    return visit_roots(arena, convert_root);
}

/* The rate at which the cycle ends with room to spare even if every object is alive. */
static size_t safe_rate(const rtgc_arena *arena)
{
    const size_t work = arena->objects * 3 * ARENA_OBJECT_COST + 2 * arena->references +
                        (size_t)(arena->top - arena->base) / ARENA_WORDS_PER_UNIT;
    const size_t spare = excess(arena_free_words(arena), arena->pace.largest);
    return min_of(MAX_RATE, MIN_RATE + work / (spare - spare / 8 + 1));
}

static size_t start_cycle(rtgc_arena *arena)
{
    arena->pace.rate = safe_rate(arena);
    arena->scan = arena->next = arena->limit;
    return flip_roots(arena, ARENA_MARK);
}

static void end_cycle(rtgc_arena *arena)
{
    arena->phase = ARENA_IDLE;
    arena->limit = arena->end - arena->objects;
    arena->pace.trigger = (arena_free_words(arena) + arena->pace.largest) / 2;
    arena->pace.largest -= arena->pace.largest / 4;
    arena->pace.debt = 0;
    arena->counts.cycles++;
}

/* Marking and cleaning up are one loop: walk the handles, and bring each object's references into the visible form. */
static size_t scan_handles(rtgc_arena *arena, size_t budget)
{
    const bool marking = arena->phase == ARENA_MARK;
    size_t work = 0;
    while (arena->scan < arena->next && work < budget) {
        if (arena->next - arena->scan > PREFETCH_DISTANCE)
            __builtin_prefetch(arena->base + arena->scan[PREFETCH_DISTANCE].handle.object);
        union arena_word *object = arena->base + arena->scan->handle.object, *fields = object + 1;
        const size_t count = object->header.references;
        const size_t stop = arena->scanned + min_of(count - arena->scanned, budget - work);
        for (size_t i = arena->scanned; i < stop; i++) {
            if (count - i > PREFETCH_DISTANCE)
                __builtin_prefetch(fields[i + PREFETCH_DISTANCE].reference);
            fields[i].reference = arena_visible(arena, fields[i].reference);
        }
        work += stop - arena->scanned;
        arena->scanned = stop;
        if (stop < count)
            break;
        if (!marking) {
            object->header.marked = false;
            object->header.link = arena->scan->handle.data_bytes;
        }
        arena->scan++;
        arena->scanned = 0;
        work += ARENA_OBJECT_COST;
    }
    return work;
}

static size_t continue_move(rtgc_arena *arena, size_t budget)
{
    struct arena_move *move = &arena->move;
    const size_t left = move->words - move->done;
    const bool last = left <= ARENA_WHOLE_WORDS || left / ARENA_WORDS_PER_UNIT <= budget;
    const size_t words = last ? left : budget * ARENA_WORDS_PER_UNIT;
    memmove(move->to + move->done, move->from + move->done, words * ARENA_WORD);
    move->done += words;
    arena->counts.moved_bytes += words * ARENA_WORD;
    if (last) {
        arena->source = move->from + move->words;
        move->to = NULL;
    }
    return words / ARENA_WORDS_PER_UNIT;
}

void arena_finish_move(rtgc_arena *arena)
{
    continue_move(arena, SIZE_MAX);
    arena->counts.forced_moves++;
}

/* Deals with the object at `source`: passes over it, or starts to move it. Returns the units done. */
static size_t slide(rtgc_arena *arena, size_t budget)
{
    union arena_word *object = arena->source;
    const size_t words = arena_words(object->header.references, arena_data_bytes(arena, object));
    if (!object->header.marked) {
        arena->objects--;
        arena->references -= object->header.references;
        arena->counts.reclaimed_bytes += (words + 1) * ARENA_WORD;
        arena->source += words;
        return ARENA_OBJECT_COST;
    }
    union arena_word *to = arena->target;
    arena->target += words;
    if (to == object) {
        arena->source += words;
        return ARENA_OBJECT_COST;
    }
    arena->base[object->header.link].handle.object = (uint32_t)(to - arena->base);
    arena->move = (struct arena_move){.from = object, .to = to, .words = words};
    return ARENA_OBJECT_COST + continue_move(arena, budget);
}

static size_t mark(rtgc_arena *arena, size_t budget)
{
    const size_t work = scan_handles(arena, budget);
    if (arena->scan == arena->next) {
        arena->phase = ARENA_COMPACT;
        arena->source = arena->target = arena->base;
    }
    return work;
}

static size_t compact(rtgc_arena *arena, size_t budget)
{
    size_t work = 0;
    while (arena->source < arena->top && work < budget)
        work += arena->move.to ? continue_move(arena, budget - work) : slide(arena, budget - work);
    if (arena->source == arena->top) {
        arena->top = arena->target;
        arena->scan = arena->limit;
        work += flip_roots(arena, ARENA_CLEANUP);
    }
    return work;
}

static size_t clean_up(rtgc_arena *arena, size_t budget)
{
    const size_t work = scan_handles(arena, budget);
    if (arena->scan == arena->next)
        end_cycle(arena);
    return work;
}

size_t arena_work(rtgc_arena *arena, size_t budget)
{
    size_t work = arena->phase == ARENA_IDLE ? start_cycle(arena) : 0;
    if (arena->phase == ARENA_MARK && work < budget)
        work += mark(arena, budget - work);
    if (arena->phase == ARENA_COMPACT && work < budget)
        work += compact(arena, budget - work);
    if (arena->phase == ARENA_CLEANUP && work < budget)
        work += clean_up(arena, budget - work);
    return work;
}

void arena_pay(rtgc_arena *arena, size_t words)
{
    struct arena_pace *pace = &arena->pace;
    if (words > pace->largest)
        pace->largest = words;
    size_t work = 0;
    if (arena->phase == ARENA_IDLE) {
        if (arena_free_words(arena) >= pace->trigger + words)
            return;
        work = start_cycle(arena);
    }
    pace->debt += words * pace->rate;
    if (pace->debt >= MIN_STEP) {
        const size_t owed = pace->debt;
        pace->debt = 0;
        work += arena_work(arena, owed);
    }
    if (work > arena->counts.max_step_work)
        arena->counts.max_step_work = work;
}
