/* Marking through objects that have descriptors, and through the program's own code.
 *
 * The markers follow lengths and bitmaps by themselves. An object that needs one of the program's mark procedures they
 * only list. A procedure may read any memory and change it, so it is called in the closing pause, by the host, once the
 * marks are otherwise complete. What it marks may lead to more such objects, and so on until the list is done.
 *
 * The roots that the program pushes are asked for before the back end closes. They are kept in ordinary memory, where
 * every back end finds them. */
#ifndef COMPAT_LIBGC_COLLECTOR_PROCEDURES_H
#define COMPAT_LIBGC_COLLECTOR_PROCEDURES_H

#include "core/heap/span.h"

void gc_procedures_init(void);

/* See bridge.h. */
void gc_expect_procedures(void);
void gc_keep(const void *address);
void gc_keep_referents(struct range words);
bool gc_is_scanned(const void *address);
/* Does the address lie in an object that a mark procedure reads? */
bool gc_has_procedure(const void *address);

/* The rest is for the collector, which holds the lock. Those that mark are false if the cycle must be abandoned. */

bool gc_procedures_are_expected(void);
/* As a cycle begins and as it ends. */
void gc_procedures_reset(void);

/* With the world held, before the back end closes. */
bool gc_ask_for_roots(void);
/* With a host, after it has closed. It does no more once the pause has broken. `between` is called around each longer
 * stretch of marking, with true before it, and says whether the host is still there. */
bool gc_call_procedures(bool (*between)(bool before));
/* In a cycle that has no host, and lets no object die: has the listed objects scanned whole. */
void gc_do_without_procedures(void);

/* After the pause: markers_drain, which stops the threads again if it comes to an object that needs a procedure. */
bool gc_drain(void);
/* Queues what a dead object points to, without marking the object. */
void gc_mark_referents(struct cell cell, bool ignores_self);

#endif
