#include "precise-api/stacks/groups.h"

#define MOST_LOCALS 32
#define MOST_IN_GROUP 256

struct group group_at(const rtgc_frame_ *first, struct range stack)
{
    const uintptr_t end = frame_end(first, stack);
    if (!end)
        return (struct group){NULL, NULL, first, stack.end};
    struct group group = {first, first, __atomic_load_n(&first->older, __ATOMIC_RELAXED), end};
    for (size_t size = 1; size < MOST_IN_GROUP && frame_end(group.next, stack) == end; size++) {
        group.oldest = group.next;
        group.next = __atomic_load_n(&group.next->older, __ATOMIC_RELAXED);
    }
    return group;
}

struct range stack_beyond(const rtgc_frame_ *frame, struct range stack)
{
    return range_clip((struct range){max_of(frame_end(frame, stack), (uintptr_t)frame), stack.end}, stack);
}

struct range segment_around(uintptr_t address, struct range stack)
{
    struct range segment = stack;
    address = align_down(address, sizeof address);
    for (uintptr_t at = address, end; at >= stack.start && segment.start == stack.start; at -= sizeof at)
        if ((end = frame_end((const rtgc_frame_ *)at, stack)))
            *(end > address ? &segment.end : &segment.start) = end;
    for (uintptr_t at = address, end; at < stack.end && segment.end == stack.end; at += sizeof at)
        if ((end = frame_end((const rtgc_frame_ *)at, stack)))
            segment.end = end;
    return segment;
}

bool next_local(struct local_cursor *cursor, const struct group *group, struct range stack, struct local *local)
{
    while (cursor->frame && cursor->frames < MOST_IN_GROUP) {
        const rtgc_frame_ *frame = cursor->frame;
        const size_t count = min_of(__atomic_load_n(&frame->count, __ATOMIC_RELAXED), MOST_LOCALS);
        if (cursor->index < count && stack_fits(stack, (uintptr_t)frame, sizeof *frame + count * sizeof(uintptr_t))) {
            const uintptr_t entry = ((const uintptr_t *)(frame + 1))[cursor->index++];
            *local = (struct local){(reference_slot *)(entry & ~(uintptr_t)RTGC_VALUE), entry & RTGC_VALUE};
            return true;
        }
        const rtgc_frame_ *older = __atomic_load_n(&frame->older, __ATOMIC_RELAXED);
        const bool more = frame != group->oldest && stack_fits(stack, (uintptr_t)older, sizeof *older);
        *cursor = (struct local_cursor){more ? older : NULL, 0, cursor->frames + 1};
    }
    return false;
}

struct local named_local(uintptr_t address, const struct group *group, struct range stack)
{
    struct local local;
    for (struct local_cursor cursor = {.frame = group->youngest}; next_local(&cursor, group, stack, &local);)
        if ((uintptr_t)local.slot == address)
            return local;
    return (struct local){0};
}
