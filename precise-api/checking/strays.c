#include "precise-api/checking/strays.h"

#include "core/elf/globals.h"
#include "core/elf/own_image.h"
#include "core/os/mappings.h"
#include "core/os/message.h"
#include "core/os/pages.h"
#include "core/os/proc.h"
#include "precise-api/checking/saved_state.h"
#include "precise-api/collector/leftovers.h"
#include "precise-api/collector/roots.h"
#include "precise-api/heap/forwarding.h"
#include "precise-api/heap/phase.h"
#include "precise-api/stacks/fiber_table.h"
#include "precise-api/stacks/stacks.h"

#include <string.h>

#define MOST_WARNINGS 16

void describe_place(struct text *text, struct object holder, uintptr_t slot)
{
    const struct kind *kind = holder.slab->kind;
    size_t offset = slot - object_start(holder);
    const struct field *field = kind_field_at(kind, offset);
    const bool in_tail = kind->element.bytes && offset >= kind->head.bytes;
    const size_t element = in_tail ? (offset - kind->head.bytes) / kind->element.bytes : 0;
    offset -= in_tail ? kind->head.bytes + element * kind->element.bytes : 0;
    if (field && field->name && field->count > 1)
        text_add(text, "field %s[%zu] of ", field->name, (offset - field->offset) / sizeof slot);
    else if (field && field->name)
        text_add(text, "field %s of ", field->name);
    else if (!in_tail || kind->element.bytes > sizeof slot)
        text_add(text, "offset %zu of ", offset);
    if (in_tail)
        text_add(text, "element %zu of ", element);
    text_add(text, "the %s at 0x%lx", kind->name, object_start(holder));
}

void describe_root(struct text *text, uintptr_t slot)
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

/* Where the place is to be noted, or NULL if it has had its warning or there have been enough. */
static uintptr_t *room_to_tell(uintptr_t place)
{
    static uintptr_t told[MOST_WARNINGS];
    size_t i = 0;
    while (i < MOST_WARNINGS && told[i] && told[i] != ~place)
        i++;
    return i == MOST_WARNINGS || told[i] ? NULL : &told[i];
}

static bool is_first_warning(uintptr_t place)
{
    uintptr_t *room = room_to_tell(place);
    if (room)
        *room = ~place;
    return room;
}

/* The dying object at whose start this word points, with or without a tag, if it is one of the program's and not just
 * an old copy. */
static ALWAYS_INLINE struct object stray_target(uintptr_t word)
{
    const uintptr_t address = align_down(word & USER_ADDRESS_MASK, sizeof word);
    const struct object dead = object_at(address);
    const bool is_immediate = word != address && load_relaxed(&value_format.described) && !value_address(word);
    return dead.slab && !is_immediate && object_state(dead) == white_state() && object_start(dead) == address &&
                   !dead.slab->kind->internal && move_resolve(address) == address
               ? dead
               : (struct object){0};
}

static void warn(const char *slip, const struct text *place, struct object dead)
{
    say("verify: %s? %s points to the %s at 0x%lx, which is being reclaimed", slip, place->bytes, dead.slab->kind->name,
        object_start(dead));
}

void strays_check_word(struct object holder, uintptr_t slot)
{
    const uintptr_t word = load_relaxed((reference_slot *)slot);
    const struct object dead = stray_target(word);
    if (likely(!dead.slab))
        return;
    const struct kind *kind = holder.slab->kind;
    const size_t offset = slot - object_start(holder);
    const struct field *field = kind_field_at(kind, offset);
    /* An array's spine has addresses that it has worked out from those of its fragments. */
    if (kind->trace && dead.slab->kind == kind)
        return;
    /* A described format says that such a value is an immediate. */
    if ((field && field->holds == RTGC_VALUE && load_relaxed(&value_format.described)) || fiber_holds(slot) ||
        !is_first_warning((uintptr_t)kind + (kind->type.run_ ? min_of(offset, kind->head.bytes) : 0)))
        return;
    struct text place = {0};
    describe_place(&place, holder, slot);
    warn(field ? "undescribed tag" : kind->type.run_ ? "unlisted field" : "reference in plain data", &place, dead);
}

void strays_check_reported(struct object holder, uintptr_t address)
{
    const struct object dead = stray_target(address);
    if (!dead.slab || !is_first_warning((uintptr_t)holder.slab->kind))
        return;
    struct text place = {0};
    text_add(&place, "the trace function of the %s at 0x%lx says that it", holder.slab->kind->name,
             object_start(holder));
    warn("missed barrier", &place, dead);
}

bool strays_warn_of_handoff(uintptr_t start)
{
    const struct object object = object_at(start);
    if (!object.slab || object.slab->kind->internal)
        return false;
    if (is_first_warning((uintptr_t)&object.slab->kind->name))
        say("verify: plain read of another stack's local? the %s at 0x%lx went from one stack to another with no "
            "barrier, and is kept only by RTGC_VERIFY. Read it with rtgc_get",
            object.slab->kind->name, start);
    return true;
}

struct word_walk {
    struct range_visitor visitor;
    void (*each)(struct word_walk *walk, uintptr_t slot, uintptr_t word);
    struct range bounds; /* of the memory that is being visited, perhaps in parts */
    struct range stack;  /* the last that was found in it */
};

static void walk_words(struct range_visitor *visitor, struct range range)
{
    struct word_walk *walk = (struct word_walk *)visitor;
    range = range_clip(range, walk->bounds);
    uintptr_t words[4 * KIB];
    for (uintptr_t at = align_up(range.start, sizeof at); at < range.end; at += sizeof words) {
        const struct range piece = range_clip(range_of(at, sizeof words), range);
        const bool direct = heap_has(at) && heap_has(piece.end - 1) && !heap_is_guarded(piece);
        if (!direct && !pages_copy(&piece, 1, (uint8_t *)words))
            return;
        for (size_t i = 0; i < range_bytes(piece) / sizeof *words; i++) {
            const uintptr_t slot = at + i * sizeof *words,
                            word = direct ? load_relaxed((reference_slot *)slot) : words[i];
            if (unlikely(heap_has(word & USER_ADDRESS_MASK)))
                walk->each(walk, slot, word);
        }
    }
}

static void walk_touched_pages(struct word_walk *walk)
{
    const struct range pages = {align_down(walk->bounds.start, PAGE_BYTES), align_up(walk->bounds.end, PAGE_BYTES)};
    if (range_bytes(walk->bounds) && pages_know_data())
        pages_find(pages, PAGES_PRIVATE_DATA, &walk->visitor);
    else
        walk_words(&walk->visitor, walk->bounds);
}

static void note_leftover(struct word_walk *walk, uintptr_t slot, uintptr_t word)
{
    (void)walk;
    leftovers_note(slot, word);
}

static void note_retired(struct range_visitor *visitor, struct range memory)
{
    (void)visitor;
    walk_touched_pages(&(struct word_walk){{walk_words}, note_leftover, .bounds = memory});
}

/* Stacks and saved registers are full of stale pointers, and so is memory that has been a root. */
static bool is_excused(struct word_walk *walk, uintptr_t slot, uintptr_t word)
{
    if (range_has(walk->stack, slot) || roots_have(slot) || fiber_holds(slot) || leftovers_have(slot, word) ||
        saved_state_has_register(slot))
        return true;
    walk->stack = saved_state_stack_around(slot, walk->bounds.end);
    return range_bytes(walk->stack);
}

static void check_word(struct word_walk *walk, uintptr_t slot, uintptr_t word)
{
    const struct object dead = stray_target(word);
    if (!dead.slab || !room_to_tell(slot) || is_excused(walk, slot, word))
        return;
    *room_to_tell(slot) = ~slot;
    struct text place = {0};
    describe_root(&place, slot);
    warn("unregistered root", &place, dead);
}

static void check_unregistered(struct range_visitor *visitor, struct range range)
{
    (void)visitor;
    walk_words(&(struct word_walk){{walk_words}, check_word, .bounds = range}.visitor, range);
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

static void check_touched_pages(struct range range)
{
    walk_touched_pages(&(struct word_walk){{walk_words}, check_word, .bounds = range});
}

/* One of them has the first thread's thread-local variables. Stacks are left out, because they are full of stale
 * pointers. Those of threads that have gone are known by the guards below them. */
static void check_anonymous_mappings(void)
{
    const struct range ours = own_image_pages();
    struct proc_file maps;
    proc_open(&maps, "/proc/self/maps");
    uintptr_t guard_end = 0;
    for (const char *line; pages_know_data() && (line = proc_next_line(&maps));) {
        struct mapping mapping;
        if (!mapping_parse(line, &mapping))
            continue;
        bool is_stack = mapping.range.start == guard_end || strchr(mapping.name, '[');
        FOR_EACH_THREAD(thread)
            is_stack |= ranges_overlap(thread->call_stack, mapping.range);
        guard_end = mapping.readable ? 0 : mapping.range.end;
        if (is_stack || mapping.inode || mapping.access[1] != 'w' || mapping.access[3] != 'p' ||
            ranges_overlap(mapping.range, (struct range){window.start, window.end}))
            continue;
        check_touched_pages(range_clip(mapping.range, (struct range){0, ours.start}));
        check_touched_pages(range_clip(mapping.range, (struct range){ours.end, UINTPTR_MAX}));
    }
    proc_close(&maps);
}

void strays_check_memory(void)
{
    leftovers_take_retired(&(struct range_visitor){note_retired});
    check_malloc_blocks();
    globals_visit(&(struct range_visitor){check_unregistered});
    check_anonymous_mappings();
}

/* Inverted, so that it is no root of the conservative cycle. */
static _Atomic uintptr_t dead_local;

static void note_local(uintptr_t word)
{
    if (atomic_load(&current_phase) == PHASE_SWEEPING && stray_target(word).slab)
        atomic_store(&dead_local, ~word);
}

bool strays_check_locals(void)
{
    static const struct stack_scan scan = {.purpose = SCAN_TO_VERIFY, .found = note_local};
    atomic_store(&dead_local, 0);
    if (!stacks_scan(&scan))
        return false;
    const uintptr_t word = ~atomic_load(&dead_local);
    const struct object dead = stray_target(word);
    if (!dead.slab || !is_first_warning((uintptr_t)&dead_local + heap_has(word)))
        return true;
    struct text place = {0};
    text_add(&place, heap_has(word) ? "a local that RTGC_FRAME names" : "a local, 0x%lx,", word);
    warn(heap_has(word) ? "access to another frame's local without rtgc_get or rtgc_set" : "undescribed tag", &place,
         dead);
    return true;
}
