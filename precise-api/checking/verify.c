/* Once marking has ended no thread can reach a white object, so if the marks are right they are closed under every
 * reference, and stay so while the threads run on. That is checked here by a plain walk that shares no state with the
 * tracer. */
#include "precise-api/collector/verify.h"

#include "core/base/stats.h"
#include "core/elf/globals.h"
#include "core/os/message.h"
#include "core/os/pages.h"
#include "precise-api/collector/roots.h"
#include "precise-api/heap/forwarding.h"

/* A stale pointer is no error unless it is used, so these only warn: once for each place, and not without end. */
#define MOST_WARNINGS 16

struct checker {
    struct tracer tracer;
    struct object holder; /* none for a root */
};

static ALWAYS_INLINE struct object dead_object(uintptr_t address, bool free_too)
{
    const struct object object = object_at(address);
    const cell_state state = object_state(object);
    return object.slab && (state == white_state() || (free_too && state == CELL_FREE)) ? object : (struct object){0};
}

static void describe_place(struct text *text, struct object holder, uintptr_t slot)
{
    const struct kind *kind = holder.slab->kind;
    const size_t offset = slot - object_start(holder);
    const rtgc_field_ *field = kind_field_at(kind, offset);
    if (field && field->count > 1)
        text_add(text, "field %s[%zu]", field->name, (offset - field->offset) / sizeof slot);
    else if (field)
        text_add(text, "field %s", field->name);
    else if (kind->has_tail && offset >= kind->tail)
        text_add(text, "element %zu", (offset - kind->tail) / sizeof slot);
    else
        text_add(text, "offset %zu", offset);
    text_add(text, " of the %s at 0x%lx", kind->name, object_start(holder));
}

static void describe_root(struct text *text, uintptr_t slot)
{
    const struct cell cell = cell_at(slot);
    if (cell.span) {
        text_add(text, "offset %zu of the malloc block at 0x%lx", slot - cell_range(cell).start,
                 cell_range(cell).start);
    } else {
        text_add(text, "the slot at 0x%lx", slot);
        globals_describe(text, slot);
    }
}

static void check_slot(struct tracer *tracer, reference_slot *slot)
{
    const struct object holder = ((struct checker *)tracer)->holder;
    const struct object dead = dead_object(atomic_load(slot), true);
    if (!dead.slab)
        return;
    struct text place = {0};
    if (holder.slab)
        describe_place(&place, holder, (uintptr_t)slot);
    else
        describe_root(&place, (uintptr_t)slot);
    die("verify: missed barrier: %s refers to the %s at 0x%lx, which %s. It was stored without rtgc_store or rtgc_set, "
        "or "
        "was held only in an unregistered root",
        place.bytes, dead.slab->kind->name, object_start(dead),
        object_state(dead) == CELL_FREE ? "has been reclaimed" : "the cycle did not find");
}

static bool is_first_warning(uintptr_t place)
{
    static uintptr_t told[MOST_WARNINGS];
    size_t i = 0;
    while (i < MOST_WARNINGS && told[i] && told[i] != ~place)
        i++;
    if (i == MOST_WARNINGS || told[i])
        return false;
    told[i] = ~place;
    return true;
}

/* The dead object that starts where this word points, if it is one of the program's and not just an old copy. */
static ALWAYS_INLINE struct object stray_target(uintptr_t word)
{
    const struct object dead = dead_object(word, false);
    return dead.slab && object_start(dead) == word && dead.slab->kind != &table_kind && move_resolve(word) == word
               ? dead
               : (struct object){0};
}

static void check_unlisted(struct object holder, uintptr_t slot)
{
    const struct object dead = stray_target(load_relaxed((reference_slot *)slot));
    if (!dead.slab || !is_first_warning((uintptr_t)holder.slab->kind + slot - object_start(holder)))
        return;
    struct text place = {0};
    describe_place(&place, holder, slot);
    say("verify: unlisted field? %s points to the %s at 0x%lx, which is being reclaimed", place.bytes,
        dead.slab->kind->name, object_start(dead));
}

static void check_object(struct checker *checker, struct object holder)
{
    const struct kind *kind = holder.slab->kind;
    const uintptr_t start = object_start(holder);
    checker->holder = holder;
    if (kind->trace)
        kind->trace(&checker->tracer, start, holder.slab->cell_bytes);
    for (size_t offset = 0; (kind->fields || kind->has_tail) && offset < holder.slab->cell_bytes;
         offset += sizeof start) {
        if (likely(!dead_object(load_relaxed((reference_slot *)(start + offset)), true).slab))
            continue;
        if (kind_field_at(kind, offset) || (kind->has_tail && offset >= kind->tail))
            check_slot(&checker->tracer, (reference_slot *)(start + offset));
        else
            check_unlisted(holder, start + offset);
    }
}

static void check_objects(struct checker *checker)
{
    FOR_EACH_SLAB(slab)
        FOR_EACH_CELL(index, slab) {
            const struct object object = {slab, index};
            if (object_state(object) == load_relaxed(&slabs.black) &&
                !(load_relaxed(&slab->moves) && move_state_of(move_inspect(object).seen) == MOVE_FORWARDED))
                check_object(checker, object);
        }
}

static void check_unregistered(struct range_visitor *visitor, struct range range)
{
    (void)visitor;
    uintptr_t words[4 * KIB];
    for (uintptr_t at = range.start; at < range.end; at += sizeof words) {
        const struct range piece = range_clip(range_of(at, sizeof words), range);
        const bool direct = heap_has(at) && !heap_is_guarded(piece);
        if (!direct && !pages_copy(&piece, 1, (uint8_t *)words))
            return;
        for (size_t i = 0; i < range_bytes(piece) / sizeof *words; i++) {
            const uintptr_t slot = at + i * sizeof *words;
            const struct object dead = stray_target(direct ? load_relaxed((reference_slot *)slot) : words[i]);
            if (!dead.slab || roots_had(slot, object_start(dead)) || !is_first_warning(slot))
                continue;
            struct text place = {0};
            describe_root(&place, slot);
            say("verify: unregistered root? %s points to the %s at 0x%lx, which is being reclaimed", place.bytes,
                dead.slab->kind->name, object_start(dead));
        }
    }
}

static void check_malloc_blocks(void)
{
    FOR_EACH_SPAN(span)
        for (size_t word = 0; span->space != SPACE_TYPED && word < span->words; word++)
            for (uint64_t cells = span_allocated(span, word); cells;) {
                const struct range run = take_bit_run(&cells);
                const struct range bytes = span_cells(span, (struct range){word * 64 + run.start, word * 64 + run.end});
                check_unregistered(NULL, range_clip(bytes, heap_range()));
            }
}

void verify_typed_marks(void)
{
    struct checker checker = {.tracer.inspect = check_slot};
    roots_visit(&checker.tracer);
    check_objects(&checker);
    check_malloc_blocks();
    globals_visit(&(struct range_visitor){check_unregistered});
    stat_add(&stats.verified_precise_cycles, 1);
}
