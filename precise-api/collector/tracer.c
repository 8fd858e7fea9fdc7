#include "precise-api/collector/tracer.h"

#include "core/threads/collector_thread.h"
#include "core/threads/ragged.h"
#include "precise-api/collector/waiters.h"
#include "precise-api/heap/forwarding.h"
#include "precise-api/heap/phase.h"
#include "precise-api/heap/race_point.h"

#include <string.h>

#define STACK_ITEMS 32768
#define PACKETS 16
#define PACKET_ITEMS 512
/* Beyond the items of a stack or a packet: room for rows. A helper stops unless it has what one item may need. */
#define ROW_ROOM 512
#define ROW_ROOM_NEEDED (2 * RTGC_MAX_ROWS + PREFETCHED)
/* Items that one tracer gives to another. The oldest in a depth-first stack stand for most of the work. */
#define SHARED_ITEMS ((size_t)16)
/* References of a long row that are read in one step. */
#define ROW_STEP ((size_t)128)
/* A trace function cannot be stopped, so one for a part that is larger than this is left to the collector. */
#define LONGEST_FOR_HELPERS (8 * KIB)
/* Objects whose memory is on its way. */
#define PREFETCHED 8
/* Objects in the slab at hand that wait their turn. */
#define NEARBY 32
/* References that the collector reads between looks at the other threads. */
#define SLICE 4096

enum row_kind { ROW_OF_POINTERS = RTGC_POINTER, ROW_OF_VALUES = RTGC_VALUE, ROW_OF_ELEMENTS };
#define ROW_KIND_SHIFT 60

enum packet_state { PACKET_EMPTY, PACKET_READY, PACKET_BUSY };

struct packet {
    _Alignas(CACHE_LINE) _Atomic enum packet_state state;
    size_t count;
    struct trace_item items[PACKET_ITEMS + ROW_ROOM];
};

static struct {
    _Alignas(CACHE_LINE) _Atomic unsigned in_use; /* packets that are not EMPTY */
    _Atomic unsigned ready;
    _Atomic bool wanted; /* a thread found no packet to help with */
    _Alignas(CACHE_LINE) _Atomic size_t marked_bytes;
    struct packet packets[PACKETS];
} shared;

static ALWAYS_INLINE void leave_grey(struct object object)
{
    atomic_store(&object.slab->states[object.index], CELL_GREY);
    announce_grey(object.slab);
}

static void count_marked(struct tracer *tracer)
{
    atomic_fetch_add_explicit(&shared.marked_bytes, tracer->marked_bytes, memory_order_relaxed);
    tracer->marked_bytes = 0;
}

static ALWAYS_INLINE void blacken(struct tracer *tracer, struct object object, cell_state black)
{
    struct slab *slab = object.slab;
    const struct trace_item item = {object_start(object), slab->shape};
    if (unlikely(tracer->top >= tracer->limit) && item.shape) {
        leave_grey(object);
        return;
    }
    tracer->marked_bytes += slab->cell_bytes;
    /* A tracer that races with us traces the object too, which does no harm. */
    store_relaxed(&slab->states[object.index], black);
    if (item.shape)
        *tracer->top++ = item;
}

static ALWAYS_INLINE bool needs_marking(cell_state state, cell_state black)
{
    return state != black && state != CELL_FREE;
}

/* A stub keeps only the newest copy alive, however often the object has moved. A half-moved object keeps both copies.
 */
static void mark_in_moving_slab(struct tracer *tracer, struct object object)
{
    const struct moving_cell cell = move_inspect(object);
    const cell_state black = load_relaxed(&slabs.black);
    if (move_state_of(cell.seen) == MOVE_FORWARDED) {
        const uintptr_t newest = move_resolve_slowly(cell.start);
        atomic_store(cell.word, newest | MOVE_FORWARDED);
        store_relaxed(&object.slab->states[object.index], black);
        tracer_mark(tracer, newest);
        tracer_mark(tracer, (uintptr_t)cell.word);
        return;
    }
    blacken(tracer, object, black);
    if (move_state_of(cell.seen) == MOVE_EXPANDED) {
        const struct transit *transit = (const struct transit *)move_target_of(cell.seen);
        tracer_mark(tracer, (uintptr_t)transit);
        tracer_mark(tracer, load_relaxed(&transit->copy));
        tracer_mark(tracer, (uintptr_t)cell.word);
    }
}

void tracer_mark(struct tracer *tracer, uintptr_t address)
{
    const struct object object = object_at(address);
    const cell_state black = load_relaxed(&slabs.black);
    if (tracer->inspect || !needs_marking(object_state(object), black))
        return;
    if (load_relaxed(&object.slab->moves))
        mark_in_moving_slab(tracer, object);
    else
        blacken(tracer, object, black);
}

void tracer_visit_slot(struct tracer *tracer, reference_slot *slot, rtgc_slot_kind holds)
{
    if (tracer->inspect)
        tracer->inspect(tracer, slot, holds);
    else
        tracer_mark(tracer, move_heal(slot, atomic_load_explicit(slot, memory_order_acquire), holds));
}

/* tracer_visit_slot, for a slot that has just been found to refer to `address`. */
static ALWAYS_INLINE void visit_far(struct tracer *tracer, reference_slot *slot, rtgc_slot_kind holds,
                                    uintptr_t address, cell_state black)
{
    const struct object object = object_at(address);
    if (!object.slab)
        return;
    if (unlikely(load_relaxed(&object.slab->moves)))
        tracer_visit_slot(tracer, slot, holds);
    else if (needs_marking(object_state(object), black))
        blacken(tracer, object, black);
}

void rtgc_trace(rtgc_tracer *handle, const void *pointer)
{
    struct tracer *tracer = (struct tracer *)handle;
    struct slab *slab = slab_at((uintptr_t)pointer);
    if (!slab)
        return;
    if (unlikely(tracer->inspect)) {
        tracer->inspect_reported(tracer, (uintptr_t)pointer);
        return;
    }
    if (slab->kind->movable && !load_relaxed(&slab->anchored))
        store_relaxed(&slab->anchored, true);
    tracer_mark(tracer, (uintptr_t)pointer);
}

void rtgc_trace_value(rtgc_tracer *tracer, rtgc_value value)
{
    rtgc_trace(tracer, (const void *)value_address(value.bits));
}

struct row {
    uintptr_t start;
    size_t count;
    enum row_kind kind;
};

/* Only the collector, which may take as long as it likes, ever runs out of room. */
static bool push_row(struct tracer *tracer, struct row row)
{
    if (tracer->top == tracer->end)
        return false;
    *tracer->top++ = (struct trace_item){row.start, SHAPE_COMPLEX | (cell_shape)row.kind << ROW_KIND_SHIFT | row.count};
    return true;
}

/* This and the next few return about how many references they read. */
static size_t visit_slots(struct tracer *tracer, reference_slot *slots, size_t count, rtgc_slot_kind holds)
{
    if (count > ROW_STEP && push_row(tracer, (struct row){(uintptr_t)slots, count, (enum row_kind)holds}))
        return 1;
    const cell_state black = load_relaxed(&slabs.black);
    for (reference_slot *slot = slots; slot < slots + count; slot++)
        if (unlikely(tracer->inspect))
            tracer->inspect(tracer, slot, holds);
        else
            visit_far(tracer, slot, holds, slot_address(atomic_load_explicit(slot, memory_order_acquire), holds),
                      black);
    return count;
}

void tracer_visit_all(struct tracer *tracer, reference_slot *slots, size_t count)
{
    visit_slots(tracer, slots, count, RTGC_POINTER);
}

static size_t visit_layout(struct tracer *tracer, const struct layout *layout, uintptr_t start)
{
    size_t read = layout->trace ? layout->bytes / sizeof start : 0;
    if (layout->trace)
        layout->trace((rtgc_tracer *)tracer, (const void *)start);
    FOR_EACH_FIELD(field, layout)
        if (field->holds != RTGC_WEAK)
            read += visit_slots(tracer, (reference_slot *)(start + field->offset), field->count, field->holds);
    return read;
}

static bool is_long_to_trace(const struct layout *layout)
{
    return layout->trace && layout->bytes > LONGEST_FOR_HELPERS;
}

static size_t elements_in_step(const struct layout *element)
{
    return max_of(ROW_STEP * sizeof(uintptr_t) / max_of(element->bytes, sizeof(uintptr_t)), 1);
}

static size_t visit_elements(struct tracer *tracer, const struct layout *element, uintptr_t start, size_t count)
{
    if (!element->trace && element->count == 1 && element->fields->count * sizeof start == element->bytes)
        return visit_slots(tracer, (reference_slot *)start, count * element->fields->count, element->fields->holds);
    if (count > elements_in_step(element) && !is_long_to_trace(element) &&
        push_row(tracer, (struct row){start, count, ROW_OF_ELEMENTS}))
        return 1;
    size_t read = count;
    for (size_t i = 0; i < count; i++)
        read += visit_layout(tracer, element, start + i * element->bytes);
    return read;
}

static size_t visit_object(struct tracer *tracer, struct object object)
{
    const struct kind *kind = object.slab->kind;
    const uintptr_t start = object_start(object);
    const size_t bytes = object.slab->cell_bytes;
    if (tracer->helps && unlikely(is_long_to_trace(&kind->head) || is_long_to_trace(&kind->element))) {
        tracer->marked_bytes -= bytes;
        leave_grey(object);
        return 1;
    }
    if (object.slab->awaited)
        waiters_wake(object);
    if (kind->trace) {
        kind->trace(tracer, start, bytes);
        return min_of(bytes / sizeof start, ROW_STEP);
    }
    const size_t read = 1 + visit_layout(tracer, &kind->head, start);
    return layout_is_traced(&kind->element)
               ? read + visit_elements(tracer, &kind->element, start + kind->head.bytes, kind_capacity(kind, bytes))
               : read;
}

/* Halving leaves items that are worth sharing. */
static size_t first_part(size_t count, size_t step)
{
    return count > 4 * step ? count / 2 : min_of(count, step);
}

static NO_INLINE size_t trace_complex(struct tracer *tracer, struct trace_item item)
{
    const struct row row = {item.address, item.shape & low_bits(ROW_KIND_SHIFT),
                            (enum row_kind)((item.shape - SHAPE_COMPLEX) >> ROW_KIND_SHIFT)};
    if (row.count == 0)
        return visit_object(tracer, object_known_at(item.address));
    if (row.kind == ROW_OF_ELEMENTS) {
        const struct layout *element = &slab_at(row.start)->kind->element;
        const size_t first = first_part(row.count, elements_in_step(element));
        const size_t read = visit_elements(tracer, element, row.start + first * element->bytes, row.count - first);
        return read + visit_elements(tracer, element, row.start, first);
    }
    reference_slot *slots = (reference_slot *)row.start;
    const size_t first = first_part(row.count, ROW_STEP);
    const size_t read = visit_slots(tracer, slots + first, row.count - first, (rtgc_slot_kind)row.kind);
    return read + visit_slots(tracer, slots, first, (rtgc_slot_kind)row.kind);
}

/* Traces an object and, depth first, all that it reaches without leaving its slab. Those references need no look-up,
 * and objects that were made together are met in the order of their addresses. Returns how many objects it traced. */
static ALWAYS_INLINE size_t trace_in_slab(struct tracer *tracer, struct trace_item item, size_t most, cell_state black,
                                          bool tagged)
{
    struct slab *slab = slab_at(item.address);
    const uintptr_t start = slab->start;
    const uint64_t reciprocal = slab->reciprocal;
    const size_t bytes = load_relaxed(&slab->moves) || slab->awaited || !slab->bin ? 0 : slab->cells * slab->cell_bytes;
    const cell_shape values = tagged && slab->bin ? slab->bin->value_shape : 0;
    uintptr_t waiting[NEARBY], *top = waiting;
    size_t traced = 0;
    uintptr_t next;
    for (uintptr_t object = item.address;; object = next) {
        next = 0;
        for (cell_shape rest = item.shape; rest; rest &= rest - 1) {
            reference_slot *slot = (reference_slot *)object + lowest_bit(rest);
            const rtgc_slot_kind holds = values & rest & -rest ? RTGC_VALUE : RTGC_POINTER;
            const uintptr_t reference = slot_address(atomic_load_explicit(slot, memory_order_acquire), holds);
            if (!reference)
                continue;
            const struct division index = divide_by_cell(reference - start, reciprocal);
            if (reference - start >= bytes || unlikely(!index.exact || top == waiting + NEARBY)) {
                visit_far(tracer, slot, holds, reference, black);
            } else if (needs_marking(atomic_load_explicit(&slab->states[index.quotient], memory_order_acquire),
                                     black)) {
                store_relaxed(&slab->states[index.quotient], black);
                /* The closest goes first: the last field of an object made after its children, or else the first. */
                if (!next) {
                    next = reference;
                } else if (reference < object) {
                    *top++ = next;
                    next = reference;
                } else {
                    *top++ = reference;
                }
            }
        }
        if (unlikely(++traced >= most) || (!next && top == waiting))
            break;
        if (!next)
            next = *--top;
    }
    tracer->marked_bytes += (traced - 1) * slab->cell_bytes;
    for (const uintptr_t *left = waiting; left < top; left++)
        blacken(tracer, object_known_at(*left), black);
    if (next)
        blacken(tracer, object_known_at(next), black);
    return traced;
}

static size_t trace_pointers(struct tracer *tracer, struct trace_item item, size_t budget, cell_state black)
{
    const unsigned slots = count_bits(item.shape);
    return slots * trace_in_slab(tracer, item, (uint32_t)budget / slots, black, false);
}

static NO_INLINE size_t trace_tagged(struct tracer *tracer, struct trace_item item, size_t budget, cell_state black)
{
    item.shape -= SHAPE_TAGGED;
    const unsigned slots = count_bits(item.shape);
    return slots * trace_in_slab(tracer, item, (uint32_t)budget / slots, black, true);
}

/* Traces until the stack is empty, about `budget` references have been read, or fewer than `room` items are free. */
static NO_INLINE void trace_some(struct tracer *tracer, size_t budget, ptrdiff_t room)
{
    const cell_state black = load_relaxed(&slabs.black);
    struct trace_item queue[PREFETCHED];
    for (size_t entered = 0, left = 0, read = 0;;) {
        while (entered - left < PREFETCHED && tracer->top != tracer->bottom && read < budget) {
            const struct trace_item item = *--tracer->top;
            __builtin_prefetch((const void *)item.address);
            queue[entered++ % PREFETCHED] = item;
        }
        if (entered == left)
            break;
        const struct trace_item item = queue[left++ % PREFETCHED];
        if (likely(item.shape < SHAPE_TAGGED)) {
            read += trace_pointers(tracer, item, excess(budget, read), black);
        } else if (item.shape < SHAPE_COMPLEX) {
            read += trace_tagged(tracer, item, excess(budget, read), black);
        } else if (!room || (read < budget && tracer->end - tracer->top >= room)) {
            read += trace_complex(tracer, item);
        } else {
            *tracer->top++ = item;
            read = budget;
        }
    }
    count_marked(tracer);
}

/* On a thread of the program, what tracing left on the stack could later pass for references. */
static NO_INLINE void wipe_stack(void)
{
    uintptr_t dead[2 * PREFETCHED + NEARBY + 64];
    explicit_bzero(dead, sizeof dead);
}

static struct packet *claim_packet(enum packet_state wanted)
{
    for (struct packet *packet = shared.packets; packet < shared.packets + PACKETS; packet++) {
        enum packet_state state = wanted;
        if (load_relaxed(&packet->state) == wanted &&
            atomic_compare_exchange_strong(&packet->state, &state, PACKET_BUSY)) {
            if (wanted == PACKET_EMPTY)
                atomic_fetch_add(&shared.in_use, 1);
            else
                atomic_fetch_sub(&shared.ready, 1);
            return packet;
        }
    }
    return NULL;
}

static void return_packet(struct packet *packet, size_t count)
{
    packet->count = count;
    if (count)
        atomic_fetch_add(&shared.ready, 1);
    atomic_store(&packet->state, count ? PACKET_READY : PACKET_EMPTY);
    if (!count)
        atomic_fetch_sub(&shared.in_use, 1);
}

/* The collector keeps a packet on offer at all times, since it may lose its processor just when help is needed. */
static void share(struct tracer *tracer)
{
    const size_t held = (size_t)(tracer->top - tracer->bottom), given = min_of(held / 2, SHARED_ITEMS);
    struct packet *packet = given ? claim_packet(PACKET_EMPTY) : NULL;
    if (!packet)
        return;
    /* A helper takes back the bytes of an object that it leaves grey. */
    count_marked(tracer);
    memcpy(packet->items, tracer->bottom, given * sizeof *packet->items);
    if (held <= PACKET_ITEMS)
        memmove(tracer->bottom, tracer->bottom + given, (held - given) * sizeof *packet->items);
    else
        memcpy(tracer->bottom, tracer->top - given, given * sizeof *packet->items);
    tracer->top -= given;
    store_relaxed(&shared.wanted, false);
    return_packet(packet, given);
}

bool tracer_assist(size_t slots)
{
    struct packet *packet = load_relaxed(&shared.ready) ? claim_packet(PACKET_READY) : NULL;
    if (!packet) {
        if (!load_relaxed(&shared.wanted))
            store_relaxed(&shared.wanted, true);
        return false;
    }
    struct tracer tracer = {.bottom = packet->items,
                            .top = packet->items + packet->count,
                            .limit = packet->items + PACKET_ITEMS,
                            .end = packet->items + COUNT_OF(packet->items),
                            .helps = true};
    trace_some(&tracer, slots, ROW_ROOM_NEEDED);
    wipe_stack();
    if (load_relaxed(&shared.wanted))
        share(&tracer);
    return_packet(packet, (size_t)(tracer.top - tracer.bottom));
    return true;
}

struct tracer *tracer_begin(void)
{
    static struct trace_item stack[STACK_ITEMS + ROW_ROOM];
    static struct tracer tracer;
    tracer =
        (struct tracer){.bottom = stack, .top = stack, .limit = stack + STACK_ITEMS, .end = stack + COUNT_OF(stack)};
    store_relaxed(&shared.marked_bytes, 0);
    return &tracer;
}

static bool take_packet(struct tracer *tracer)
{
    struct packet *packet = claim_packet(PACKET_READY);
    if (!packet)
        return false;
    memcpy(tracer->bottom, packet->items, packet->count * sizeof *packet->items);
    tracer->top = tracer->bottom + packet->count;
    return_packet(packet, 0);
    return true;
}

bool tracer_drain(struct tracer *tracer, bool (*stand_back)(void))
{
    for (struct backoff backoff = {0}; !collector_is_interrupted();) {
        if (load_relaxed(&shared.in_use) && stand_back())
            continue;
        if (tracer->top != tracer->bottom || tracer->marked_bytes || take_packet(tracer)) {
            if (!load_relaxed(&shared.ready) && (load_relaxed(&shared.wanted) || !load_relaxed(&shared.in_use)))
                share(tracer);
            race_point(RACE_TRACING);
            trace_some(tracer, SLICE, 0);
            backoff = (struct backoff){0};
        } else if (atomic_load(&shared.in_use)) {
            store_relaxed(&shared.wanted, true);
            backoff_wait(&backoff);
        } else {
            return true;
        }
    }
    return false;
}

bool tracer_take_grey(struct tracer *tracer)
{
    bool found = false;
    FOR_EACH_SLAB(slab) {
        if (!atomic_load(&slab->has_grey))
            continue;
        atomic_store(&slab->has_grey, false);
        for (size_t index = 0; (index = slab_find(slab, index, CELL_GREY)) < slab->cells; index++) {
            found = true;
            tracer_mark(tracer, object_start((struct object){slab, index}));
        }
        while (tracer->top - tracer->bottom > STACK_ITEMS / 2)
            trace_some(tracer, SLICE, 0);
    }
    return found;
}

void tracer_abandon(struct tracer *tracer)
{
    for (struct backoff backoff = {0}; atomic_load(&shared.in_use);)
        if (!take_packet(tracer))
            backoff_wait(&backoff);
}

void tracer_after_fork(void)
{
    for (size_t i = 0; i < PACKETS; i++)
        store_relaxed(&shared.packets[i].state, PACKET_EMPTY);
    store_relaxed(&shared.in_use, 0);
    store_relaxed(&shared.ready, 0);
}

size_t tracer_progress(void)
{
    return load_relaxed(&shared.marked_bytes);
}
