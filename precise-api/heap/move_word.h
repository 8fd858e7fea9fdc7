/* The state of an object that moves while threads use it. A cell's move_word goes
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
#ifndef PRECISE_API_HEAP_MOVE_WORD_H
#define PRECISE_API_HEAP_MOVE_WORD_H

#include "precise-api/heap/bin.h"

#define LARGEST_MOVABLE (16 * KIB)

/* One for each cell of a slab in which objects are moving or have moved. */
typedef _Atomic uint64_t move_word;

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

/* The slabs that a round may have to open before it can move one object of the bin: for the copy and for each table. */
size_t move_overhead(const struct bin *bin);

#endif
