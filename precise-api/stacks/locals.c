#include "precise-api/stacks/locals.h"

#include "core/base/stats.h"
#include "core/threads/stack_map.h"
#include "precise-api/heap/forwarding.h"
#include "precise-api/heap/phase.h"
#include "precise-api/stacks/summary.h"

/* Reading a stack of this size takes a few microseconds. */
#define SHORT_STACK (16 * KIB)
#define FILTER_BITS 11

/* A Bloom filter of the stubs that cannot be left yet. A collision only puts an update off, and the next marking has
 * other collisions. */
struct held_stubs {
    struct range_visitor visitor;
    uint64_t salt;
    uint64_t bits[((size_t)1 << FILTER_BITS) / 64];
};

/* The start of the stub in which `address` lies, or 0. */
static uintptr_t stub_at(uintptr_t address)
{
    const struct moving_cell cell = move_inspect(object_at(address));
    return move_state_of(cell.seen) == MOVE_FORWARDED ? cell.start : 0;
}

static size_t place_of(const struct held_stubs *held, uintptr_t stub)
{
    return hash_mix(hash_mix(held->salt, stub), stub) >> (64 - FILTER_BITS);
}

static void hold(struct held_stubs *held, uintptr_t stub)
{
    if (stub)
        held->bits[place_of(held, stub) / 64] |= (uint64_t)1 << place_of(held, stub) % 64;
}

static bool is_held(const struct held_stubs *held, uintptr_t stub)
{
    return held->bits[place_of(held, stub) / 64] >> place_of(held, stub) % 64 & 1;
}

/* A vector has a spare byte, so a pointer to its end is inside it. */
static uintptr_t stub_ending_at(uintptr_t address)
{
    const struct slab *slab = slab_at(address - 1);
    return slab && slab->bin && slab->bin->of_type ? stub_at(address - 1) : 0;
}

static void hold_unnamed(struct held_stubs *held, struct range part, const struct group *group, struct range stack)
{
    for (uintptr_t at = align_up(part.start, sizeof at); at + sizeof at <= part.end; at += sizeof at) {
        const uintptr_t address = address_in_word(*(const uintptr_t *)at);
        const uintptr_t inside = address ? stub_at(address) : 0, before = address ? stub_ending_at(address) : 0;
        if (!(inside | before))
            continue;
        const struct local local = named_local(at, group, stack);
        if (local.slot && (local.holds == RTGC_VALUE || address % sizeof address == 0))
            continue;
        hold(held, inside);
        hold(held, before);
    }
}

static void hold_loose(struct range_visitor *visitor, struct range part)
{
    hold_unnamed((struct held_stubs *)visitor, part, &(struct group){0}, part);
}

/* Counts the locals of the first `most` groups that refer to stubs. With a filter, it updates those that it allows. */
static size_t visit_stale(const struct standpoint *standpoint, size_t most, const struct held_stubs *held)
{
    size_t count = 0;
    struct range stack = standpoint->stack;
    for (struct group group = {.next = standpoint->youngest}; most-- && (group = group_at(group.next, stack)).oldest;
         stack.start = group.end) {
        struct local local;
        for (struct local_cursor cursor = {.frame = group.youngest}; next_local(&cursor, &group, stack, &local);) {
            if (!stack_fits(standpoint->stack, (uintptr_t)local.slot, sizeof *local.slot))
                continue;
            const uint64_t bits = load_relaxed(local.slot);
            const uintptr_t address = slot_address(bits, local.holds), stub = stub_at(address);
            if (stub && !held)
                return 1;
            if (stub && !is_held(held, stub))
                count += move_heal(local.slot, bits, local.holds) != address;
        }
    }
    return count;
}

static NO_INLINE void update_groups(const struct standpoint *standpoint, size_t most)
{
    struct held_stubs held = {{hold_loose}, load_relaxed(&markings_begun), {0}};
    if (standpoint->answerer)
        stack_map_visit_position(standpoint->answerer, &held.visitor);
    hold_loose(&held.visitor, standpoint->registers);
    struct range stack = standpoint->stack;
    const rtgc_frame_ *first = standpoint->youngest;
    /* One more, for the caller, to which an address may be returned. */
    for (size_t count = 0; count <= most && range_bytes(stack); count++) {
        const struct group group = group_at(first, stack);
        hold_unnamed(&held, (struct range){stack.start, group.end}, &group, stack);
        stack.start = group.end;
        first = group.next;
    }
    stat_add(&stats.frame_updates, visit_stale(standpoint, most, &held));
}

static struct group update(const struct standpoint *standpoint, size_t most)
{
    if (visit_stale(standpoint, most, NULL))
        update_groups(standpoint, most);
    return group_at(standpoint->youngest, standpoint->stack);
}

struct group locals_update_youngest(const struct standpoint *standpoint)
{
    return update(standpoint, 1);
}

struct group locals_update(const struct standpoint *standpoint)
{
    const uint64_t bit = scan_thread_bit(standpoint->answerer);
    const bool asked = load_relaxed(&scanning.stale_threads) & bit;
    if (asked)
        atomic_fetch_and(&scanning.stale_threads, ~bit);
    return update(standpoint, asked || range_bytes(standpoint->stack) <= SHORT_STACK ? SIZE_MAX : 1);
}
