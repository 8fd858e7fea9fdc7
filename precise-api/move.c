/* The side of moving that the program's threads run. */
#include "precise-api/move.h"

#include "core/base/settings.h"
#include "core/os/message.h"
#include "precise-api/kind.h"
#include "precise-api/race_point.h"

#include <rtgc.h>

struct moving moving;
size_t rtgc_moves_;

void move_count_tables(size_t tables)
{
    atomic_store(&moving.tables, tables);
    __atomic_store_n(&rtgc_moves_, tables, __ATOMIC_SEQ_CST);
}

static size_t slab_bytes_for(size_t table_bytes)
{
    return size_classes[size_class_above(table_bytes - 1)].blocks * BLOCK_BYTES;
}

size_t move_overhead(const struct bin *bin)
{
    const size_t cells = bin->slab_bytes / bin->cell_bytes;
    return bin->slab_bytes + slab_bytes_for(cells * sizeof(move_word)) + slab_bytes_for(cells * sizeof(uint32_t)) +
           slab_bytes_for(transit_bytes(bin->cell_bytes));
}

const struct mover *current_mover(void)
{
    return settings.mover == MOVER_PIN ? &field_pin_mover : &coco_mover;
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

uintptr_t move_heal(reference_slot *slot, uintptr_t held)
{
    const uintptr_t newest = move_resolve(held);
    if (newest != held)
        atomic_compare_exchange_strong(slot, &held, newest);
    return newest;
}

void access_at(uintptr_t address, struct access *access)
{
    void *place = (void *)address;
    if (access->kind == ACCESS_LOAD)
        access->result = rtgc_plain_load_(place, access->size);
    else if (access->kind == ACCESS_STORE)
        rtgc_plain_store_(place, access->size, access->desired);
    else
        access->result = rtgc_plain_cas_(place, access->size, access->expected, access->desired);
}

/* No word leaves the original before the object is EXPANDED, so a load stands if it was still not afterwards. */
static bool load_tagged(struct moving_cell cell, struct access *access)
{
    access_at(access->address, access);
    return move_state_of(atomic_load(cell.word)) < MOVE_EXPANDED;
}

void move_access(struct access *access)
{
    for (bool done = false; !done;) {
        /* It is in memory throughout, so a handshake keeps its cell, and keeps that in place if it is not moving yet.
         */
        keep_visible((uintptr_t)access);
        const struct moving_cell cell = move_inspect(object_at(access->address));
        const enum move_state state = move_state_of(cell.seen);
        race_point(RACE_STATE_READ);
        if (state == MOVE_SIMPLE) {
            access_at(access->address, access);
            done = true;
        } else if (state == MOVE_FORWARDED) {
            access->address = move_resolve_slowly(access->address);
        } else if (access->address % sizeof(uint64_t) + access->size > sizeof(uint64_t)) {
            die("a field of the movable object at 0x%lx is not aligned", cell.start);
        } else if (state == MOVE_TAGGED && access->kind == ACCESS_LOAD) {
            done = load_tagged(cell, access);
        } else {
            done = current_mover()->access(cell, access);
        }
    }
}

static bool untag(move_word *word, uint64_t *seen)
{
    if (!atomic_compare_exchange_strong(word, seen, align_down(*seen, MOVE_TAINT)))
        return false;
    stat_add(&stats.cancelled_moves, 1);
    return true;
}

void move_cancel(uintptr_t address)
{
    struct moving_cell cell = move_inspect(object_at(address));
    while (move_state_of(cell.seen) == MOVE_TAGGED && !untag(cell.word, &cell.seen)) {
    }
}

bool move_expand(struct moving_cell cell, struct transit *transit)
{
    if (cell.seen >= MOVE_TAINT) {
        untag(cell.word, &cell.seen);
        return false;
    }
    const uint64_t status = cell.start + current_mover()->first_place;
    for (size_t index = 0; index < cell.bytes / sizeof(uint64_t); index++)
        store_relaxed(&transit->words[index].status, status);
    return atomic_compare_exchange_strong(cell.word, &cell.seen, (uintptr_t)transit | MOVE_EXPANDED);
}
