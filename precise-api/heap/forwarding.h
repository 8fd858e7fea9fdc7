/* Finding an object's newest address, once objects have moved. move_word.h has the states. */
#ifndef PRECISE_API_HEAP_FORWARDING_H
#define PRECISE_API_HEAP_FORWARDING_H

#include "precise-api/heap/slab.h"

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

/* Gives the slot its object's newest name, unless someone stores to it first. Returns that name. */
uintptr_t move_heal(reference_slot *slot, uintptr_t held);

#endif
