/* Moving objects while threads use them: all that the two movers share. A cell's move_word goes
 *
 *   SIMPLE --its slab is picked--> TAGGED --a transit is installed--> EXPANDED --every word copied--> FORWARDED
 *      ^                              |
 *      +--a stack or a pin holds it---+
 *
 * and a round goes IDLE, PREP, COPY, IDLE. In PREP the barriers are up and a handshake runs. A thread that tested a
 * barrier before it rose still has the object's address in a register, so the handshake keeps that object in place.
 * Rounds never overlap marking.
 *
 * A FORWARDED cell is a stub: it lives, with the barrier up for its block, until a trace finds no reference to it. */
#ifndef PRECISE_MOVE_H
#define PRECISE_MOVE_H

#include "precise-api/slab.h"

#define LARGEST_MOVABLE (16 * KIB)

enum move_state { MOVE_SIMPLE, MOVE_TAGGED, MOVE_EXPANDED, MOVE_FORWARDED };
#define MOVE_STATE_MASK ((uint64_t)3)

/* Above the state, a SIMPLE or TAGGED word counts the threads that have tainted the object, and a TAGGED one has the
 * number of its round, so that a thread that slept through a round cannot act on what it saw there. */
#define MOVE_TAINT ((uint64_t)1 << 32)
#define MOVE_ROUND_SHIFT 2

static inline enum move_state move_state_of(uint64_t word)
{
    return (enum move_state)(word & MOVE_STATE_MASK);
}

/* The transit of an EXPANDED word, or the new address of a FORWARDED one. */
static inline uintptr_t move_target_of(uint64_t word)
{
    return word & ~MOVE_STATE_MASK;
}

/* Where one word of an EXPANDED object is. A status is one of these plus the object's old address, which lets the
 * collector use one transit for object after object: a thread that is late fails its compare-and-swap. */
enum word_place { IN_ORIGINAL, IN_WIDE, IN_COPY, CLAIMED };

struct transit_word {
    _Alignas(16) _Atomic uint64_t status;
    _Atomic uint64_t value; /* CoCo's */
};

/* CoCo's wide object, and field pinning's status cell. It is a table_kind object, so it lives while a thread has it. */
struct transit {
    _Atomic uintptr_t copy;
    struct transit_word words[];
};

static inline size_t transit_bytes(size_t cell_bytes)
{
    return sizeof(struct transit) + cell_bytes / sizeof(uint64_t) * sizeof(struct transit_word);
}

enum access_kind { ACCESS_LOAD, ACCESS_STORE, ACCESS_CAS };

struct access {
    enum access_kind kind;
    uintptr_t address;
    size_t size;
    uint64_t expected, desired;
    uint64_t result; /* what was loaded, or whether the swap was made */
};

/* A cell that is TAGGED or EXPANDED, as a thread found it. */
struct moving_cell {
    move_word *word;
    uint64_t seen;
    uintptr_t start;
    size_t bytes;
};

/* A copy protocol. */
struct mover {
    enum word_place first_place;
    /* Makes the access, which is no load of a TAGGED object. False if the cell has changed and must be looked at again.
     */
    bool (*access)(struct moving_cell cell, struct access *access);
    /* For the collector: tries to bring one word of an EXPANDED object to IN_COPY. */
    bool (*copy_word)(uintptr_t original, struct transit *transit, size_t index);
};
INTERNAL const struct mover coco_mover, field_pin_mover;

/* Drops the hazard pointers of the threads that fork left behind. */
void field_pin_after_fork(void);
/* Drops those of the caller's accesses in this part of its stack, which it is jumping out of. */
void field_pin_unwind(struct range left);

enum move_phase { MOVER_IDLE, MOVER_PREP, MOVER_COPY };

/* Transits for the program's threads, for one round. */
struct transit_pool {
    _Atomic size_t used;
    _Alignas(16) char room[64 * KIB - 16];
};

struct moving {
    _Atomic size_t tables; /* slabs that have one; while it is zero every object has one address */
    _Atomic enum move_phase phase;
    struct transit_pool *_Atomic pool;
    _Alignas(CACHE_LINE) _Atomic uintptr_t awaited; /* an EXPANDED object that rtgc_pin is waiting for */
};
INTERNAL struct moving moving;

const struct mover *current_mover(void);

/* The object's move_word and its value; SIMPLE if its slab has no table. */
struct moving_cell move_inspect(struct object object);

/* The newest name for an address. */
uintptr_t move_resolve_slowly(uintptr_t address);

static ALWAYS_INLINE uintptr_t move_resolve(uintptr_t address)
{
    return unlikely(atomic_load_explicit(&moving.tables, memory_order_acquire)) ? move_resolve_slowly(address)
                                                                                : address;
}

/* Gives the slot its object's newest name, unless someone stores to it first. Returns that name. */
uintptr_t move_heal(reference_slot *slot, uintptr_t held);

/* Makes an access wherever the field is now. */
void move_access(struct access *access);
/* Makes it at `address`, which is known to be the place. */
void access_at(uintptr_t address, struct access *access);

/* If the object is TAGGED, it stays where it is. */
void move_cancel(uintptr_t address);

/* Tries to take a TAGGED cell to EXPANDED with this transit. One that is tainted goes back to SIMPLE instead. */
bool move_expand(struct moving_cell cell, struct transit *transit);

/* For the collector: sets `moving.tables`, and the copy of it that RTGC_CLONED reads. */
void move_count_tables(size_t tables);

/* The slabs that a round may have to open before it can move one object of the bin: for the copy and for each table. */
size_t move_overhead(const struct bin *bin);

uint32_t object_hash(struct object object);

#endif
