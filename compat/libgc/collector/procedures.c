#include "compat/libgc/collector/procedures.h"

#include "compat/libgc/collector/doomed.h"
#include "compat/libgc/collector/gate.h"
#include "compat/libgc/collector/kinds.h"
#include "compat/libgc/collector/pacing.h"
#include "compat/libgc/collector/world.h"
#include "core/threads/thread.h"
#include "core/trace/markers.h"

#include <string.h>

#define LIST_CAPACITY (16 * GIB)
/* So much is marked between two errands without giving the pause a chance to break. */
#define BATCHES_WHILE_FIRM 16

struct listed {
    struct span *span;
    uint32_t index;
    bool ignores_self;
};

static struct {
    bool expected;
    bool unheeded; /* see gc_do_without_procedures */
    struct region list;
    _Atomic size_t listed; /* by any marker */
    size_t called;         /* of those, in this pause */

    /* For the host, during an errand. */
    struct thread *_Atomic host;
    bool takes_roots;
    struct range ignored;
    uintptr_t *kept; /* the pushed roots; in a procedure, what only the collector's thread may mark */
    size_t kept_count, kept_capacity;
} state;

static struct listed *list(void)
{
    return (struct listed *)state.list.start;
}

/* No object of libgc's serves probation, so this bit is free to say that one is on the list. */
static _Atomic uint64_t *listed_bits(struct cell cell)
{
    return &span_cold_bits(cell.span, cell.index / 64)->proven;
}

static void enlist(struct cell cell, bool ignores_self)
{
    const size_t place = atomic_fetch_add(&state.listed, 1);
    if (region_ensure(&state.list, (place + 1) * sizeof(struct listed)))
        list()[place] = (struct listed){cell.span, (uint32_t)cell.index, ignores_self};
    else
        atomic_store(&marking.failed, true);
}

struct cell_walk {
    struct gc_walk walk;
    bool needs_procedure;
};

static void note_procedure(struct gc_walk *walk, uintptr_t part, unsigned number, uint64_t environment)
{
    (void)part, (void)number, (void)environment;
    ((struct cell_walk *)walk)->needs_procedure = true;
}

/* Shows the visitor what can be told without the program's help, and says whether that is needed too. */
static bool walk_cell(struct range cell, struct range bounds, struct range_visitor *visitor)
{
    struct cell_walk walk = {{bounds, visitor, note_procedure, atomic_load(&state.host) == NULL}, false};
    const bool readable = likely(!guard_generation()) || !heap_is_guarded(cell);
    if (readable)
        gc_walk_object(&walk.walk, gc_description_of(cell));
    if (!readable || (walk.needs_procedure && state.unheeded))
        visitor->visit(visitor, range_clip(cell, bounds));
    return walk.needs_procedure && !state.unheeded;
}

static void describe(struct range cells, struct range_visitor *visitor)
{
    for (uintptr_t at = cells.start; at < cells.end;) {
        const struct cell cell = cell_at(at);
        const struct range bytes = cell.span ? cell_range(cell) : (struct range){0, 0};
        /* The span may have gone elsewhere. What is here now has been written since, and will be looked at again. */
        if (!range_has(bytes, at) || cell.span->space != SPACE_GC_DESCRIBED || bytes.end > heap_range().end)
            return;
        if (walk_cell(bytes, cells, visitor) && !(load_relaxed(listed_bits(cell)) & cell_bit(cell)) &&
            !(atomic_fetch_or(listed_bits(cell), cell_bit(cell)) & cell_bit(cell)))
            enlist(cell, false);
        at = bytes.end;
    }
}

void gc_procedures_init(void)
{
    region_open(&state.list, LIST_CAPACITY);
    marking.describe = describe;
}

void gc_expect_procedures(void)
{
    state.expected = true;
}

bool gc_procedures_are_expected(void)
{
    return state.expected;
}

/* Only those whose place could be mapped. */
static size_t listed_count(void)
{
    return min_of(atomic_load(&state.listed), atomic_load(&state.list.mapped) / sizeof(struct listed));
}

static void forget_kept(void)
{
    if (state.kept_count)
        memset(state.kept, 0, state.kept_count * sizeof *state.kept);
    state.kept_count = 0;
}

void gc_procedures_reset(void)
{
    for (const struct listed *item = list(); item < list() + listed_count(); item++)
        if (item->span)
            store_relaxed(listed_bits((struct cell){item->span, item->index}), 0);
    atomic_store(&state.listed, 0);
    state.called = 0;
    state.unheeded = false;
    forget_kept();
}

static void set_aside(uintptr_t address)
{
    if (state.kept_count == state.kept_capacity) {
        const size_t bytes = state.kept_count * sizeof address, larger_bytes = max_of(2 * bytes, 16 * PAGE_BYTES);
        uintptr_t *larger = os_allocate(larger_bytes);
        if (!larger) {
            atomic_store(&marking.failed, true);
            return;
        }
        if (bytes)
            memcpy(larger, state.kept, bytes);
        os_deallocate(state.kept, bytes);
        state.kept = larger;
        state.kept_capacity = larger_bytes / sizeof address;
    }
    state.kept[state.kept_count++] = address;
}

static bool is_host(void)
{
    return this_thread.record && load_relaxed(&state.host) == this_thread.record;
}

/* The host marks by itself, so that a chain of objects with procedures takes one errand. But marking other cells may
 * need the collector's files. */
static void keep_as_host(uintptr_t address)
{
    const struct cell cell = cell_at(address);
    if (!cell.span || range_has(state.ignored, address))
        return;
    if (state.takes_roots || cell.span->space != SPACE_GC_DESCRIBED)
        set_aside(address);
    else
        marker_mark(markers_leader(), address);
}

void gc_keep(const void *address)
{
    if (is_host())
        keep_as_host((uintptr_t)address);
    else
        gc_reprieve((uintptr_t)address);
}

void gc_keep_referents(struct range words)
{
    if (is_host())
        for (uintptr_t at = align_up(words.start, sizeof at); at + sizeof at <= words.end; at += sizeof at)
            if (heap_has(*(const uintptr_t *)at))
                keep_as_host(*(const uintptr_t *)at);
}

static void run_as_host(void (*work)(void), bool takes_roots)
{
    state.takes_roots = takes_roots;
    atomic_store(&state.host, this_thread.record);
    work();
    atomic_store(&state.host, NULL);
    state.ignored = (struct range){0, 0};
}

static void take_roots(void)
{
    run_as_host(gc_frontend.while_stopped, true);
}

bool gc_ask_for_roots(void)
{
    forget_kept();
    return gc_gate_send(take_roots) && !atomic_load(&marking.failed);
}

static void call_procedure(struct gc_walk *walk, uintptr_t part, unsigned number, uint64_t environment)
{
    (void)walk;
    gc_frontend.call_procedure(number, (void *)part, environment);
}

static void pass_over(struct range_visitor *visitor, struct range part)
{
    (void)visitor, (void)part;
}

/* The cell may have been freed since it was listed, or hold another object. That one has inherited its mark. */
static void call_listed(void)
{
    while (state.called < listed_count()) {
        const struct listed item = list()[state.called++];
        const struct cell cell = {item.span, item.index};
        if (!cell.span || !cell_is_allocated(cell))
            continue;
        state.ignored = item.ignores_self ? cell_range(cell) : (struct range){0, 0};
        struct gc_walk walk = {cell_range(cell), &(struct range_visitor){pass_over}, call_procedure, false};
        gc_walk_object(&walk, gc_description_of(cell_range(cell)));
    }
}

static void call_listed_as_host(void)
{
    run_as_host(call_listed, false);
}

/* In a firm pause. Returns with the list done, or with more to mark than the pause should be kept firm for. */
static bool call_while_firm(void)
{
    do {
        const size_t roots = state.kept_count;
        if (!gc_gate_send(call_listed_as_host))
            return false;
        for (; state.kept_count > roots; state.kept[state.kept_count] = 0)
            marker_mark(markers_leader(), state.kept[--state.kept_count]);
        marker_work(markers_leader(), BATCHES_WHILE_FIRM);
    } while (state.called < listed_count() && !marker_backlog(markers_leader()));
    return true;
}

static bool call_and_release(void)
{
    const bool called = call_while_firm();
    gc_world_release();
    return called;
}

bool gc_call_procedures(bool (*between)(bool before))
{
    for (state.called = 0; state.expected && state.called < listed_count() && gc_world_hold(false);) {
        if (!call_and_release())
            return false;
        between(true);
        const bool drained = markers_drain();
        if (!between(false) || !drained)
            return drained;
    }
    return true;
}

void gc_do_without_procedures(void)
{
    state.unheeded = true;
    for (const struct listed *item = list(); item < list() + listed_count(); item++)
        if (item->span)
            marker_push(markers_leader(), cell_range((struct cell){item->span, item->index}));
}

bool gc_drain(void)
{
    while (markers_drain()) {
        if (!state.expected || state.unheeded || state.called == listed_count())
            return true;
        if (!gc_world_hold(true) || !call_and_release())
            break;
    }
    return false;
}

struct referent_pusher {
    struct range_visitor visitor;
    struct range ignored;
};

static void push_referents(struct range_visitor *visitor, struct range part)
{
    const struct range ignored = ((struct referent_pusher *)visitor)->ignored;
    uintptr_t from = part.start;
    for (uintptr_t at = from; range_bytes(ignored) && at + sizeof at <= part.end; at += sizeof at)
        if (range_has(ignored, *(const uintptr_t *)at & ADDRESS_MASK)) {
            if (at > from)
                marker_push(markers_leader(), (struct range){from, at});
            from = at + sizeof at;
        }
    if (from < part.end)
        marker_push(markers_leader(), (struct range){from, part.end});
}

/* No thread can reach a dead object, so it is read in peace though the program is running. */
void gc_mark_referents(struct cell cell, bool ignores_self)
{
    const struct range bytes = cell_range(cell);
    struct referent_pusher pusher = {{push_referents}, ignores_self ? bytes : (struct range){0, 0}};
    if (cell.span->space == SPACE_GC)
        push_referents(&pusher.visitor, bytes);
    else if (cell.span->space == SPACE_GC_DESCRIBED && walk_cell(bytes, bytes, &pusher.visitor))
        enlist(cell, ignores_self);
}

/* For a thread of the program, about a word of one of its objects. */
static bool probe(uintptr_t address, struct byte_counter *scanned)
{
    const struct cell cell = cell_at(address);
    struct cell_walk walk = {{range_of(address, 1), &scanned->visitor, note_procedure, false}, false};
    if (cell.span && cell.span->space == SPACE_GC_DESCRIBED)
        gc_walk_object(&walk.walk, gc_description_of(cell_range(cell)));
    else
        scanned->bytes = !cell.span || space_tracing(cell.span->space) != TRACE_OPAQUE;
    return walk.needs_procedure;
}

bool gc_is_scanned(const void *address)
{
    struct byte_counter scanned = byte_counter_new();
    return probe((uintptr_t)address, &scanned) || scanned.bytes;
}

bool gc_has_procedure(const void *address)
{
    struct byte_counter scanned = byte_counter_new();
    return probe((uintptr_t)address, &scanned);
}
