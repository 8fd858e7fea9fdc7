/* Finding an object's newest address, once objects have moved. move_word.h has the states. */
#ifndef PRECISE_API_HEAP_FORWARDING_H
#define PRECISE_API_HEAP_FORWARDING_H

#include "precise-api/heap/slab.h"
#include "precise-api/heap/value.h"

/* A cell that is TAGGED or EXPANDED, as a thread found it. */
struct moving_cell {
    move_word *word;
    uint64_t seen;
    uintptr_t start;
    size_t bytes;
};

struct forwarding {
    _Alignas(CACHE_LINE) _Atomic size_t tables; /* slabs that have one; while it is zero every object has one address */
};
INTERNAL struct forwarding forwarding;

/* For the collector: sets `forwarding.tables`, and the copy of it that RTGC_CLONED reads. */
void move_count_tables(size_t tables);

/* The object's move_word and its value; SIMPLE if its slab has no table. */
struct moving_cell move_inspect(struct object object);

/* The newest name for an address. */
uintptr_t move_resolve_slowly(uintptr_t address);

static ALWAYS_INLINE uintptr_t move_resolve(uintptr_t address)
{
    return unlikely(atomic_load_explicit(&forwarding.tables, memory_order_acquire)) ? move_resolve_slowly(address)
                                                                                    : address;
}

/* What a slot that holds `bits` should hold, now that objects have moved. A pointer that is not aligned may be an
 * integer with a tag, so it is left as it is, and keeps its stub. */
static ALWAYS_INLINE uint64_t move_renew(uint64_t bits, rtgc_slot_kind kind)
{
    const uintptr_t address = slot_address(bits, kind);
    return kind == RTGC_POINTER && bits % sizeof bits ? bits : bits + (move_resolve(address) - address);
}

/* Stores that in the slot, unless someone stores to it first. Returns what it refers to. */
uintptr_t move_heal(reference_slot *slot, uint64_t held, rtgc_slot_kind kind);

#endif
