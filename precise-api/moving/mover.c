#include "precise-api/moving/mover.h"

#include "core/base/stats.h"

struct moving moving;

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

bool move_expand(struct moving_cell cell, struct transit *transit, const struct mover *mover)
{
    if (cell.seen >= MOVE_TAINT) {
        untag(cell.word, &cell.seen);
        return false;
    }
    const uint64_t status = cell.start + mover->first_place;
    for (size_t index = 0; index < cell.bytes / sizeof(uint64_t); index++)
        store_relaxed(&transit->words[index].status, status);
    return atomic_compare_exchange_strong(cell.word, &cell.seen, (uintptr_t)transit | MOVE_EXPANDED);
}
