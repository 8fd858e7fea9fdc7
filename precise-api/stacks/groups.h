/* Reading the list of RTGC_FRAME records. The records of one machine frame are a group. A group's segment of the stack
 * runs from the end of the next younger group's machine frame to the end of its own, so unannotated functions are
 * scanned with the group that called them.
 *
 * The collector may be reading what the thread is overwriting, and a jump that we did not see leaves dead records in
 * the list. So nothing here reads outside the `stack` that it is given. */
#ifndef PRECISE_API_STACKS_GROUPS_H
#define PRECISE_API_STACKS_GROUPS_H

#include "precise-api/heap/slab.h"

struct group {
    const rtgc_frame_ *youngest, *oldest; /* NULL if there is no group, and its segment is the rest of the stack */
    const rtgc_frame_ *next;
    uintptr_t end;
};

static inline bool stack_fits(struct range stack, uintptr_t address, size_t bytes)
{
    return address % sizeof(uintptr_t) == 0 && range_has(stack, address) && bytes <= stack.end - address;
}

/* The end of the record's machine frame, or 0 if it is no sound record in `stack`. */
static inline uintptr_t frame_end(const rtgc_frame_ *frame, struct range stack)
{
    if (!stack_fits(stack, (uintptr_t)frame, sizeof *frame))
        return 0;
    const uintptr_t return_address = (uintptr_t)__atomic_load_n(&frame->base, __ATOMIC_RELAXED) + sizeof(uintptr_t);
    const bool sound = return_address > (uintptr_t)frame && stack_fits(stack, return_address, sizeof(uintptr_t)) &&
                       (*(const uintptr_t *)return_address ^ (uintptr_t)frame) == frame->seal;
    return sound ? return_address + sizeof(uintptr_t) : 0;
}

/* The group that starts at `first`, in `stack`, which is the part not yet scanned. */
struct group group_at(const rtgc_frame_ *first, struct range stack);
/* The part of the stack beyond a record's machine frame. */
struct range stack_beyond(const rtgc_frame_ *frame, struct range stack);
/* A part of `stack` that has the whole machine frame in which `address` lies. It takes time in proportion to that part,
 * because it goes by the records' seals and not by their list. */
struct range segment_around(uintptr_t address, struct range stack);

struct local {
    reference_slot *slot;
    rtgc_slot_kind holds;
};

/* Goes through the named locals of a group. Start with `frame` as its youngest record, and zeros. */
struct local_cursor {
    const rtgc_frame_ *frame;
    size_t index, frames;
};
bool next_local(struct local_cursor *cursor, const struct group *group, struct range stack, struct local *local);

/* Its `slot` is NULL if the group does not name the word at `address`. */
struct local named_local(uintptr_t address, const struct group *group, struct range stack);

#endif
