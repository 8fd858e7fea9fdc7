/* Once marking has ended no thread can reach a white object, so if the marks are right they are closed under every
 * reference, and stay so while the threads run on. That is checked here by a plain walk that shares no state with the
 * tracer. */
#include "precise-api/checking/verify.h"

#include "core/base/stats.h"
#include "core/os/message.h"
#include "precise-api/checking/strays.h"
#include "precise-api/collector/roots.h"
#include "precise-api/heap/forwarding.h"

struct checker {
    struct tracer tracer;
    struct object holder; /* none for a root */
};

struct stub_note {
    uintptr_t cell;
    uint64_t checksum;
};

static struct {
    struct region notes;
    size_t count;
} stubs;

/* A pointer that is not aligned, and leads to no object, is taken for an integer with a tag. */
static void check_slot(struct tracer *tracer, reference_slot *slot, rtgc_slot_kind holds)
{
    const struct object holder = ((struct checker *)tracer)->holder;
    const uintptr_t address = slot_address(atomic_load(slot), holds);
    const struct object dead = object_at(address);
    const cell_state state = object_state(dead);
    if (!dead.slab || (state != white_state() && (state != CELL_FREE || address % sizeof address)))
        return;
    struct text place = {0};
    if (holder.slab)
        describe_place(&place, holder, (uintptr_t)slot);
    else
        describe_root(&place, (uintptr_t)slot);
    die("verify: missed barrier: %s refers to the %s at 0x%lx, which %s. It was stored without rtgc_store or rtgc_set, "
        "or was held only in an unregistered root",
        place.bytes, dead.slab->kind->name, object_start(dead),
        state == CELL_FREE ? "has been reclaimed" : "the cycle did not find");
}

static void check_reported(struct tracer *tracer, uintptr_t address)
{
    strays_check_reported(((struct checker *)tracer)->holder, address);
}

static void run_trace_functions(struct checker *checker, const struct kind *kind, struct range cell)
{
    if (kind->trace)
        kind->trace(&checker->tracer, cell.start, range_bytes(cell));
    if (kind->head.trace)
        kind->head.trace((rtgc_tracer *)checker, (const void *)cell.start);
    for (size_t i = 0; kind->element.trace && i < kind_capacity(kind, range_bytes(cell)); i++)
        kind->element.trace((rtgc_tracer *)checker,
                            (const void *)(cell.start + kind->head.bytes + i * kind->element.bytes));
}

static void check_object(struct checker *checker, struct object holder)
{
    const struct kind *kind = holder.slab->kind;
    const struct range cell = range_of(object_start(holder), holder.slab->cell_bytes);
    checker->holder = holder;
    run_trace_functions(checker, kind, cell);
    if (kind->internal || kind->checks_itself)
        return;
    for (uintptr_t at = cell.start; at < cell.end; at += sizeof at) {
        const uintptr_t address = load_relaxed((reference_slot *)at) & USER_ADDRESS_MASK;
        const struct object target = object_at(address);
        if (likely(!target.slab || object_state(target) == load_relaxed(&slabs.black)))
            continue;
        const struct field *field = kind_field_at(kind, at - cell.start);
        if (field && field->holds != RTGC_WEAK)
            check_slot(&checker->tracer, (reference_slot *)at, field->holds);
        /* A union may keep the bits of a pointer that it no longer holds. */
        if (!kind_has_callback(kind))
            strays_check_word(holder, at);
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

static uint64_t checksum(struct object object)
{
    uint64_t sum = 0;
    for (size_t offset = 0; offset < object.slab->cell_bytes; offset += sizeof sum)
        sum = hash_mix(sum, load_relaxed((reference_slot *)(object_start(object) + offset)));
    return sum;
}

void verify_note_stubs(void)
{
    region_open(&stubs.notes, 16 * GIB);
    stubs.count = 0;
    FOR_EACH_SLAB(slab)
        if (load_relaxed(&slab->moves) && !slab->hollow && !slab->sweeps_since_move)
            FOR_EACH_CELL(index, slab) {
                const struct object object = {slab, index};
                if (move_state_of(move_inspect(object).seen) == MOVE_FORWARDED &&
                    region_ensure(&stubs.notes, (stubs.count + 1) * sizeof(struct stub_note)))
                    ((struct stub_note *)stubs.notes.start)[stubs.count++] =
                        (struct stub_note){object_start(object), checksum(object)};
            }
}

/* No sweep has come between. */
static void check_stubs(void)
{
    const size_t count = stubs.count;
    stubs.count = 0;
    for (size_t i = 0; i < count; i++) {
        const struct stub_note note = ((const struct stub_note *)stubs.notes.start)[i];
        const struct object stub = object_known_at(note.cell);
        if (checksum(stub) != note.checksum)
            die("verify: lost store: the movable %s at 0x%lx was written to after it had moved. Use rtgc_store, not "
                "->, "
                "or pin it",
                stub.slab->kind->name, note.cell);
    }
}

void verify_typed_marks(void)
{
    struct checker checker = {.tracer = {.inspect = check_slot, .inspect_reported = check_reported}};
    check_stubs();
    roots_visit(&checker.tracer);
    check_objects(&checker);
    strays_check_memory();
    if (strays_check_locals())
        stat_add(&stats.verified_precise_cycles, 1);
}
