/* The spines that do not fit in their sentinels. They live in two semi-spaces, and are replicated from one to the other
 * between marking and sweeping, while threads read them and add to them.
 *
 *   SETTLED --some spine is dead: new ones go to the other space--> EVACUATING --copied, no old pin left--> SETTLED
 *
 * An entry never changes once it is set, so either copy will do for a reader. The inline reader takes no pin: it checks
 * the array's version afterwards. The old space is emptied but stays mapped, so that late read is harmless. Every step
 * may be repeated, which lets a cycle that meets a stopped thread, or the child of a fork, leave the rest to the next.
 */
#include "precise-api/arrays/spines.h"

#include "core/base/settings.h"
#include "core/threads/ragged.h"
#include "precise-api/arrays/fragments.h"
#include "precise-api/collector/hooks.h"
#include "precise-api/heap/race_point.h"

#include <string.h>

/* Enough for 64 GiB of fragmented arrays. */
#define SPACE_CAPACITY (2 * GIB)
/* How long a cycle waits for a thread that has lost its processor while it had a pin. */
#define PIN_WAIT (20 * MILLISECOND)

static struct {
    struct store spaces[2];
    /* Counts starts and ends of evacuations: it is odd while EVACUATING. One word, because a fork may fall anywhere. */
    _Atomic unsigned step;
    _Atomic unsigned pin_epoch;
    _Alignas(CACHE_LINE) _Atomic int64_t pins[2];
} spines;

static struct store *space_of_step(unsigned step)
{
    return &spines.spaces[(step + 1) / 2 % 2];
}

spine_pin spines_pin(void)
{
    const spine_pin pin = {&spines.pins[load_relaxed(&spines.pin_epoch) % 2]};
    atomic_fetch_add(pin.counter, 1);
    return pin;
}

void spines_unpin(spine_pin pin)
{
    atomic_fetch_sub(pin.counter, 1);
}

/* True once every pin from before the call has gone. New pins use the other counter, so they cannot keep us waiting. */
static bool outlast_pins(void)
{
    const nanoseconds deadline = os_now() + PIN_WAIT;
    for (int counter = 0; counter < 2; counter++) {
        const _Atomic int64_t *old = &spines.pins[atomic_fetch_add(&spines.pin_epoch, 1) % 2];
        for (struct backoff backoff = {0}; atomic_load(old) > 0; backoff_wait(&backoff))
            if (os_now() > deadline)
                return false;
    }
    return true;
}

void spines_after_fork(void)
{
    store_relaxed(&spines.pins[0], 0);
    store_relaxed(&spines.pins[1], 0);
}

uintptr_t *spine_take(size_t leaves)
{
    struct store *space = space_of_step(atomic_load(&spines.step));
    const size_t bytes = leaves * sizeof(uintptr_t);
    size_t offset = load_relaxed(&space->used);
    do {
        if (!region_ensure(&space->region, offset + bytes))
            return NULL;
    } while (!atomic_compare_exchange_weak(&space->used, &offset, offset + bytes));
    return (uintptr_t *)(space->region.start + offset);
}

void spine_append(struct array *array, uintptr_t first_leaf, size_t count)
{
    const size_t first = load_relaxed(&array->built);
    const spine_pin pin = spines_pin();
    uintptr_t *spine = array_spine(array);
    for (size_t i = 0; i < count; i++)
        spine[first + i] = first_leaf + i * array->leaf_fragments * FRAGMENT_BYTES - leaf_offset(array, first + i);
    race_point(RACE_SPINE_WRITTEN);
    /* We set `built` and then read `replica`; replicate sets `replica` and then reads `built`. So one of us copies. */
    atomic_store(&array->built, (uint32_t)(first + count));
    uintptr_t *replica = spine == array->inline_spine ? spine : atomic_load(&array->replica);
    if (replica != spine)
        memcpy(replica + first, spine + first, count * sizeof *spine);
    spines_unpin(pin);
}

static bool replicate(struct array *array, const struct store *from)
{
    const uintptr_t *spine = array_spine(array);
    if (range_has(range_of(from->region.start, from->region.capacity), (uintptr_t)spine)) {
        uintptr_t *replica = spine_take(array_leaves(array));
        if (!replica)
            return false;
        atomic_store(&array->replica, replica);
        memcpy(replica, spine, atomic_load(&array->built) * sizeof *spine);
        race_point(RACE_SPINE_COPIED);
        __atomic_store_n(&array->header.spine_, replica, __ATOMIC_SEQ_CST);
        __atomic_fetch_add(&array->header.version_, 1, __ATOMIC_SEQ_CST);
        stat_add(&stats.spines_replicated, 1);
    }
    return true;
}

/* Cuts dead arrays off from their spines. With `from`, it also moves the live ones' out of that space, and is false if
 * it could not. Adds up the bytes of the live spines. */
static bool visit_spines(const struct store *from, size_t *live_bytes)
{
    const cell_state white = white_state();
    bool moved = true;
    FOR_EACH_SLAB(slab) {
        for (size_t index = 0; slab->kind == &fragment_kind && index < slab->cells; index++) {
            const struct object object = {slab, index};
            const cell_state state = object_state(object);
            struct fragment_tag *tag = &fragment_tags(slab)[index];
            if (state == CELL_FREE || tag->role != ROLE_SPINE_OWNER)
                continue;
            struct array *array = (struct array *)object_start(object);
            if (state == white) {
                /* A fork could still make it black again. */
                atomic_store(&array->built, 0);
                tag->role = ROLE_SENTINEL;
                continue;
            }
            *live_bytes += array_leaves(array) * sizeof(uintptr_t);
            moved &= !from || replicate(array, from);
        }
    }
    return moved;
}

static void collect_spines(void)
{
    if (!load_relaxed(&spines.spaces[0].used) && !load_relaxed(&spines.spaces[1].used))
        return;
    unsigned step = atomic_load(&spines.step);
    size_t live_bytes = 0;
    if (step % 2 == 0) {
        const size_t used = atomic_load(&space_of_step(step)->used);
        visit_spines(NULL, &live_bytes);
        if (live_bytes >= used && !settings.stress)
            return;
        atomic_store(&spines.step, ++step);
    }
    struct store *from = space_of_step(step - 1);
    /* First for those who are making an array in the old space, then for those who are using a spine there. */
    if (!outlast_pins() || !visit_spines(from, &live_bytes) || !outlast_pins())
        return;
    os_discard(range_of(from->region.start, align_up(atomic_load(&from->used), PAGE_BYTES)));
    atomic_store(&from->used, 0);
    atomic_store(&spines.step, step + 1);
}

void spines_start(void)
{
    static struct precise_hooks hooks = {.after_marking = collect_spines};
    region_open(&spines.spaces[0].region, SPACE_CAPACITY);
    region_open(&spines.spaces[1].region, SPACE_CAPACITY);
    precise_hooks_add(&hooks);
}
