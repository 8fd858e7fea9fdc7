#include "precise-api/heap/forwarding.h"

#include <rtgc.h>

struct forwarding forwarding;
size_t rtgc_moves_;

void move_count_tables(size_t tables)
{
    atomic_store(&forwarding.tables, tables);
    __atomic_store_n(&rtgc_moves_, tables, __ATOMIC_SEQ_CST);
}

struct moving_cell move_inspect(struct object object)
{
    struct slab *slab = object.slab;
    while (slab) {
        const uint32_t dropped = atomic_load(&slab->tables_dropped);
        move_word *table = atomic_load(&slab->moves);
        if (!table)
            break;
        const uint64_t seen = atomic_load(&table[object.index]);
        if (atomic_load(&slab->tables_dropped) == dropped)
            return (struct moving_cell){&table[object.index], seen, object_start(object), slab->cell_bytes};
    }
    return (struct moving_cell){.seen = MOVE_SIMPLE};
}

uintptr_t move_resolve_slowly(uintptr_t address)
{
    for (;;) {
        const struct moving_cell cell = move_inspect(object_at(address));
        if (move_state_of(cell.seen) != MOVE_FORWARDED)
            return address;
        const uintptr_t newer = move_target_of(cell.seen) + (address - cell.start);
        keep_visible(newer);
        keep_visible(address);
        address = newer;
    }
}

uintptr_t move_heal(reference_slot *slot, uint64_t held, rtgc_slot_kind kind)
{
    const uint64_t newest = move_renew(held, kind);
    if (newest != held)
        atomic_compare_exchange_strong(slot, &held, newest);
    return slot_address(newest, kind);
}
