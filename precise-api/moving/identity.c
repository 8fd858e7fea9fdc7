#include "precise-api/moving/identity.h"

#include "core/os/message.h"
#include "core/threads/dormancy.h"
#include "precise-api/collector/allocate.h"
#include "precise-api/collector/requests.h"
#include "precise-api/heap/phase.h"
#include "precise-api/moving/mover.h"

#define NAP (20 * MICROSECOND)

static uint32_t address_hash(uintptr_t address)
{
    uint64_t mixed = address * 0x9e3779b97f4a7c15u;
    mixed = (mixed ^ mixed >> 29) * 0xbf58476d1ce4e5b9u;
    return (uint32_t)max_of(mixed >> 32, 1);
}

uint32_t object_hash(struct object object)
{
    const _Atomic uint32_t *hashes = atomic_load_explicit(&object.slab->hashes, memory_order_acquire);
    const uint32_t kept = hashes ? load_relaxed(&hashes[object.index]) : 0;
    return kept ? kept : address_hash(object_start(object));
}

uint32_t rtgc_hash(const void *object)
{
    const struct object found = object_at((uintptr_t)object);
    const uint32_t hash = found.slab ? object_hash(found) : address_hash((uintptr_t)object);
    keep_visible((uintptr_t)object);
    return hash;
}

static _Atomic uint32_t *pins_of(struct slab *slab)
{
    _Atomic uint32_t *pins = atomic_load(&slab->pins);
    if (pins)
        return pins;
    _Atomic uint32_t *made = kind_new(&table_kind, slab->cells * sizeof *made);
    if (made && !atomic_compare_exchange_strong(&slab->pins, &pins, made))
        return pins;
    keep_visible((uintptr_t)made);
    return made;
}

static bool drop_pin(struct object object)
{
    _Atomic uint32_t *pins = atomic_load(&object.slab->pins);
    uint32_t count = pins ? atomic_load(&pins[object.index]) : 0;
    while (count && !atomic_compare_exchange_weak(&pins[object.index], &count, count - 1)) {
    }
    if (count)
        atomic_fetch_sub(&object.slab->pinned, 1);
    return count;
}

/* An object that is being copied has no one address, and only the collector may finish the copy. */
static void await_copy(struct moving_cell cell)
{
    atomic_store(&moving.awaited, cell.start);
    for (unsigned i = 0; i < 100 && atomic_load(cell.word) == cell.seen; i++)
        os_spin();
    if (atomic_load(cell.word) != cell.seen)
        return;
    precise_cycle_ask(false);
    thread_nap(NAP);
}

void *rtgc_pin(const void *object)
{
    for (uintptr_t address = (uintptr_t)object;;) {
        address = move_resolve(address);
        const struct object found = object_at(address);
        if (!found.slab)
            return (void *)address;
        _Atomic uint32_t *pins = pins_of(found.slab);
        if (!pins)
            return NULL;
        atomic_fetch_add(&found.slab->pinned, 1);
        atomic_fetch_add(&pins[found.index], 1);
        move_cancel(address);
        const struct moving_cell cell = move_inspect(found);
        if (move_state_of(cell.seen) == MOVE_SIMPLE) {
            shade(address);
            return (void *)address;
        }
        drop_pin(found);
        if (move_state_of(cell.seen) == MOVE_EXPANDED)
            await_copy(cell);
    }
}

bool rtgc_try_unpin(const void *object)
{
    const uintptr_t address = move_resolve((uintptr_t)object);
    const struct object found = object_at(address);
    shade(address);
    const bool dropped = !found.slab || drop_pin(found);
    keep_visible(address);
    if (!dropped)
        errno = EINVAL;
    return dropped;
}

void rtgc_unpin(const void *object)
{
    if (!rtgc_try_unpin(object))
        die("rtgc_unpin(0x%lx): the object is not pinned", (uintptr_t)object);
}
