#include "precise-api/collector/weak.h"

#include "precise-api/collector/allocate.h"
#include "precise-api/heap/forwarding.h"
#include "precise-api/heap/phase.h"

struct rtgc_weak {
    reference_slot target;
};

static struct kind weak_kind = {.name = "rtgc_weak"};

rtgc_weak *weak_new(const void *object)
{
    rtgc_weak *weak = kind_new(&weak_kind, sizeof *weak);
    if (weak)
        atomic_store(&weak->target, move_resolve((uintptr_t)object));
    keep_visible((uintptr_t)object);
    return weak;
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
        return false;
    }
    return atomic_load(&current_phase) == PHASE_SWEEPING && object_state(object) == white_state();
}

void *rtgc_weak_get(const rtgc_weak *weak)
{
    while (weak) {
        const uint32_t marking = atomic_load(&markings_begun);
        const uintptr_t held = atomic_load(&weak->target), target = move_resolve(held);
        keep_visible(target);
        const bool doomed = is_doomed(target);
        /* The reference is cleared before its target is swept, so if it is unchanged we did not look at a reused cell.
         */
        if (atomic_load(&weak->target) == held && atomic_load(&markings_begun) == marking)
            return doomed ? NULL : (void *)target;
    }
    return NULL;
}

void weak_clear(void)
{
    const cell_state white = white_state();
    FOR_EACH_SLAB(slab) {
        if (slab->kind != &weak_kind)
            continue;
        FOR_EACH_CELL(index, slab) {
            rtgc_weak *weak = (rtgc_weak *)object_start((struct object){slab, index});
            if (object_state(object_at(move_heal(&weak->target, atomic_load(&weak->target)))) == white)
                atomic_store_explicit(&weak->target, 0, memory_order_release);
        }
    }
}
