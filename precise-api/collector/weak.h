/* Weak references and weak slots.
 *
 * Reading one revives its object, which takes the phase back to MARKING. So that a program which reads them without end
 * cannot keep marking open, the collector closes a gate after a few such setbacks. Until marking has ended, a thread
 * that is about to revive an object then waits, for a time that doubles with each further setback. */
#ifndef PRECISE_API_COLLECTOR_WEAK_H
#define PRECISE_API_COLLECTOR_WEAK_H

#include "precise-api/heap/slab.h"

rtgc_weak *weak_new(const void *object);

/* The slot's object, which is then alive, or 0. */
uintptr_t weak_load(const reference_slot *slot);

/* It brings nothing that the slot holds into a register, where a handshake would find it. */
static ALWAYS_INLINE bool weak_holds(const reference_slot *slot, uintptr_t address)
{
    bool equal;
    __asm__ volatile("cmpq %2, %1" : "=@cce"(equal) : "m"(*slot), "r"(address) : "memory");
    return equal;
}

/* The rest is for the collector. */

/* Before each attempt to end marking, and once it has ended or been abandoned. */
void weak_prepare_closing(void);
void weak_open_gate(void);
bool weak_gate_is_closed(void);

/* After marking: clears the slot if its object is white, or updates it if that has moved. True if it is now clear. */
bool weak_settle(reference_slot *slot);
/* The same for all weak references and slots. */
void weak_clear(void);

#endif
