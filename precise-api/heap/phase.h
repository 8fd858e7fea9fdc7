/* What the program's threads know of the cycle, and how they shade an object.
 *
 *   IDLE --> MARKING <--a thread shades, or reads a weak reference to a white object-- CLOSING --> SWEEPING --> IDLE
 *               +------------------------all known work is done------------------------^
 *
 * CLOSING lasts for one scan of every stack. If that finds nothing new, nothing white is reachable. */
#ifndef PRECISE_API_HEAP_PHASE_H
#define PRECISE_API_HEAP_PHASE_H

#include "precise-api/heap/slab.h"
#include "precise-api/heap/value.h"

enum phase { PHASE_IDLE, PHASE_MARKING, PHASE_CLOSING, PHASE_SWEEPING };

INTERNAL _Atomic enum phase current_phase;
INTERNAL _Atomic uint32_t markings_begun;

/* Keeps marking from ending before another scan of the stacks. False if it has ended already, or has not begun. */
bool phase_prolong_marking(void);

/* Leaves a grey object where the collector will find it. */
void announce_grey(struct slab *slab);
void shade_white(struct object object, cell_state white);

/* While marking, makes the object in which `address` lies survive the cycle. It is wait-free and safe to interrupt:
 * until it has ended, the address is in a register, where a handshake finds it. */
static ALWAYS_INLINE void shade(uintptr_t address)
{
    const struct object object = object_at(address);
    const cell_state white = atomic_load_explicit(&slabs.shaded, memory_order_acquire);
    if (unlikely(object_state(object) == white)) {
        shade_white(object, white);
        keep_visible(address);
    }
}

/* For a word that may be a pointer, a value or neither. */
static ALWAYS_INLINE void shade_word(uint64_t word)
{
    shade(heap_has(word) ? word : value_address(word));
    keep_visible(word);
}

void shade_from_stack(uintptr_t word);

/* The rest is for the collector. */

/* Raises the store barrier, and makes everything white. */
void phase_begin_marking(void);
/* After this, any new grey object is either found by a walk over the slabs or takes the phase back to MARKING. */
void phase_try_closing(void);
/* False if something was shaded since phase_try_closing. */
bool phase_end_marking(void);
/* Takes the barrier down and leaves everything black, as if the cycle had never begun. */
void phase_abandon_marking(void);

/* Makes every access to these addresses take the slow path. Any thread may call it. */
void barriers_raise_moving(struct range addresses);
/* Takes that back for all blocks but those of slabs that have a table of moves. */
void barriers_settle_moving(void);

#endif
