#include "precise-api/moving/access.h"

#include "core/base/settings.h"
#include "core/os/message.h"
#include "precise-api/heap/race_point.h"
#include "precise-api/moving/coco.h"
#include "precise-api/moving/field_pin.h"

const struct mover *current_mover(void)
{
    return settings.mover == MOVER_PIN ? &field_pin_mover : &coco_mover;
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
