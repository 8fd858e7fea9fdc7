#include "precise-api/collector/weak.h"

#include "core/base/stats.h"
#include "core/threads/dormancy.h"
#include "precise-api/collector/allocate.h"
#include "precise-api/collector/pacing.h"
#include "precise-api/collector/roots.h"
#include "precise-api/heap/forwarding.h"
#include "precise-api/heap/phase.h"

/* Attempts to end marking that weak reads may spoil before the gate closes. */
#define FREE_SETBACKS 3
/* Further ones before a real-time thread waits there too. */
#define REAL_TIME_SETBACKS 12
#define FIRST_WAIT MILLISECOND
#define MOST_DOUBLINGS 10

struct rtgc_weak {
    reference_slot target;
};

static struct kind weak_kind = {.name = "rtgc_weak",
                                .head = {sizeof(rtgc_weak), &(const struct field){"target", 0, 1, RTGC_WEAK}, 1, NULL},
                                .has_weak_slots = true};

static struct {
    _Alignas(CACHE_LINE) _Atomic uint32_t closed; /* 0, or how many setbacks there have been beyond the free ones */
    uint32_t setbacks;
    _Alignas(CACHE_LINE) _Atomic bool revived; /* since the last attempt */
} gate;

void rtgc_weak_store(rtgc_weak_slot *slot, const void *object)
{
    atomic_store((reference_slot *)slot, move_renew((uintptr_t)object, RTGC_POINTER));
    keep_visible((uintptr_t)object);
}

rtgc_weak *weak_new(const void *object)
{
    rtgc_weak *weak = kind_new(&weak_kind, sizeof *weak);
    if (weak)
        rtgc_weak_store((rtgc_weak_slot *)&weak->target, object);
    return weak;
}

static NO_INLINE bool would_revive(const reference_slot *slot)
{
    return object_state(object_at(move_resolve(atomic_load(slot)))) == atomic_load(&slabs.shaded);
}

static NO_INLINE void wait_at_gate(const reference_slot *slot, uint32_t closed)
{
    if (!would_revive(slot))
        return;
    closed = (uint32_t)excess(closed, pacing_is_real_time() ? REAL_TIME_SETBACKS : 0);
    if (!closed)
        return;
    stat_add(&stats.weak_waits, 1);
    const uint32_t marking = atomic_load(&markings_begun);
    const nanoseconds deadline = os_now() + (FIRST_WAIT << min_of(closed - 1, MOST_DOUBLINGS));
    while ((closed = atomic_load(&gate.closed)) && atomic_load(&markings_begun) == marking && os_now() < deadline)
        thread_wait(&gate.closed, closed, deadline);
}

/* Either marking cannot end without seeing the target, which is in a register, or it has ended and the colour is final.
 */
static bool is_doomed(uintptr_t target)
{
    const struct object object = object_at(target);
    if (!object.slab || object_state(object) == atomic_load(&slabs.black))
        return false;
    if (phase_prolong_marking()) {
        shade(target);
        if (!load_relaxed(&gate.revived))
            store_relaxed(&gate.revived, true);
        return false;
    }
    return atomic_load(&current_phase) == PHASE_SWEEPING && object_state(object) == white_state();
}

uintptr_t weak_load(const reference_slot *slot)
{
    const uint32_t closed = load_relaxed(&gate.closed);
    if (unlikely(closed))
        wait_at_gate(slot, closed);
    for (;;) {
        const uint32_t marking = atomic_load(&markings_begun);
        uintptr_t held = atomic_load(slot);
        const uintptr_t target = move_resolve(held);
        keep_visible(target);
        const bool doomed = is_doomed(target);
        /* The slot is cleared before its target is swept, so if it is unchanged we did not look at a reused cell. */
        if (atomic_load(slot) != held || atomic_load(&markings_begun) != marking)
            continue;
        /* So that a test for being cleared agrees from now on. */
        if (doomed)
            atomic_compare_exchange_strong((reference_slot *)slot, &held, 0);
        return doomed ? 0 : target;
    }
}

void *rtgc_weak_get(const rtgc_weak *weak)
{
    return weak ? (void *)weak_load(&weak->target) : NULL;
}

void *rtgc_weak_load(const rtgc_weak_slot *slot)
{
    return (void *)weak_load((const reference_slot *)slot);
}

bool rtgc_weak_is_cleared(const rtgc_weak *weak)
{
    return !weak || weak_holds(&weak->target, 0);
}

bool rtgc_weak_slot_is_cleared(const rtgc_weak_slot *slot)
{
    return weak_holds((const reference_slot *)slot, 0);
}

void weak_prepare_closing(void)
{
    if (atomic_exchange(&gate.revived, false) && ++gate.setbacks > FREE_SETBACKS)
        atomic_store(&gate.closed, gate.setbacks - FREE_SETBACKS);
}

void weak_open_gate(void)
{
    gate.setbacks = 0;
    if (atomic_exchange(&gate.closed, 0))
        futex_wake_all(&gate.closed);
}

bool weak_gate_is_closed(void)
{
    return load_relaxed(&gate.closed);
}

bool weak_settle(reference_slot *slot)
{
    for (uintptr_t held = atomic_load(slot); held;) {
        const uintptr_t newest = move_resolve(held),
                        settled = object_state(object_at(newest)) == white_state() ? 0 : newest;
        if (settled == held || atomic_compare_exchange_strong(slot, &held, settled))
            return !settled;
    }
    return true;
}

static void settle_layout(const struct layout *layout, uintptr_t start)
{
    FOR_EACH_FIELD(field, layout)
        for (size_t i = 0; field->holds == RTGC_WEAK && i < field->count; i++)
            weak_settle((reference_slot *)(start + field->offset) + i);
}

/* White objects too, since a finalizer may yet revive them. */
void weak_clear(void)
{
    roots_visit_weak(weak_settle);
    FOR_EACH_SLAB(slab) {
        const struct kind *kind = slab->kind;
        if (!kind->has_weak_slots)
            continue;
        const size_t elements = layout_has(&kind->element, RTGC_WEAK) ? kind_capacity(kind, slab->cell_bytes) : 0;
        FOR_EACH_CELL(index, slab) {
            const uintptr_t start = object_start((struct object){slab, index});
            settle_layout(&kind->head, start);
            for (size_t i = 0; i < elements; i++)
                settle_layout(&kind->element, start + kind->head.bytes + i * kind->element.bytes);
        }
    }
}
