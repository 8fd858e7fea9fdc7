/* What the two movers share: the form of a copy protocol, the state of a round, and the steps out of TAGGED.
 * move_word.h has the states. */
#ifndef PRECISE_API_MOVING_MOVER_H
#define PRECISE_API_MOVING_MOVER_H

#include "precise-api/heap/forwarding.h"

#include <rtgc.h>

enum access_kind { ACCESS_LOAD, ACCESS_STORE, ACCESS_CAS };

struct access {
    enum access_kind kind;
    uintptr_t address;
    size_t size;
    uint64_t expected, desired;
    uint64_t result; /* what was loaded, or whether the swap was made */
};

/* Makes the access at `address`, which is known to be the place. */
static inline void access_at(uintptr_t address, struct access *access)
{
    void *place = (void *)address;
    if (access->kind == ACCESS_LOAD)
        access->result = rtgc_plain_load_(place, access->size);
    else if (access->kind == ACCESS_STORE)
        rtgc_plain_store_(place, access->size, access->desired);
    else
        access->result = rtgc_plain_cas_(place, access->size, access->expected, access->desired);
}

/* A copy protocol. */
struct mover {
    enum word_place first_place;
    /* Makes the access, which is no load of a TAGGED object. False if the cell has changed and must be looked at again.
     */
    bool (*access)(struct moving_cell cell, struct access *access);
    /* For the collector: tries to bring one word of an EXPANDED object to IN_COPY. */
    bool (*copy_word)(uintptr_t original, struct transit *transit, size_t index);
};

enum move_phase { MOVER_IDLE, MOVER_PREP, MOVER_COPY };

/* Transits for the program's threads, for one round. */
struct transit_pool {
    _Atomic size_t used;
    _Alignas(16) char room[64 * KIB - 16];
};

struct moving {
    _Atomic enum move_phase phase;
    struct transit_pool *_Atomic pool;
    _Alignas(CACHE_LINE) _Atomic uintptr_t awaited; /* an EXPANDED object that rtgc_pin is waiting for */
};
INTERNAL struct moving moving;

/* If the object is TAGGED, it stays where it is. */
void move_cancel(uintptr_t address);

/* Tries to take a TAGGED cell to EXPANDED with this transit. One that is tainted goes back to SIMPLE instead. */
bool move_expand(struct moving_cell cell, struct transit *transit, const struct mover *mover);

#endif
