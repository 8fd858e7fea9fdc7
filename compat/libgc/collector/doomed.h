/* Unreachable objects that the program must hear of before they go: those of a kind with a disclaim procedure, and all
 * of them while it looks for leaks. The collector keeps them from the sweep and queues them. One of the program's
 * threads then asks about each, and frees it. */
#ifndef COMPAT_LIBGC_COLLECTOR_DOOMED_H
#define COMPAT_LIBGC_COLLECTOR_DOOMED_H

#include "compat/libgc/bridge.h"

/* See bridge.h. */
void gc_add_disclaimer(enum gc_kind kind, bool keeps_referents);
/* With the lock held: the object is in use again. */
void gc_reprieve(uintptr_t address);

bool gc_has_doomed(void);
/* Takes the lock, and deals with the queue. */
void gc_release_doomed(void);

/* The rest is for the collector, which holds the lock. */

bool gc_has_disclaimers(void);
/* Shows the dead objects whose disclaim procedures need all that they point to. */
struct cell;
void gc_visit_dead_keepers(void (*visit)(struct cell cell));
/* Once all marking is over. */
void gc_queue_doomed(bool finds_leaks);

#endif
