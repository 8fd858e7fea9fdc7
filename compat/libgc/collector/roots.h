/* libgc's calls about roots. Every page outside the heap that the program has written is a root already, so adding one
 * needs no more than a record; a range in the heap becomes one of the cycle's inclusions. Taking roots away is done
 * only while it is known to be safe: until the memory is freed or unmapped, and not while a thread runs on it. */
#ifndef COMPAT_LIBGC_COLLECTOR_ROOTS_H
#define COMPAT_LIBGC_COLLECTOR_ROOTS_H

#include "core/base/base.h"

/* See bridge.h. */
void gc_add_roots(struct range range);
void gc_remove_roots(struct range range, bool (*stays_root)(uintptr_t address));
void gc_exclude_roots(struct range range);
void gc_clear_exclusions(void);

/* The rest is for the collector, which holds the lock. */

/* Has any of `range` been added? */
bool gc_roots_overlap(struct range range);
bool gc_roots_have_removals(void);
/* As a cycle begins, and before each pause: has the added ranges in the heap scanned. False if there is no memory. */
bool gc_roots_include(void);
bool gc_roots_include_new(void);
/* As a cycle begins. False if this cycle must scan everything. */
bool gc_roots_exclude(void);
/* In the pause: has the threads' frames scanned wherever they are. False if something else that was excluded may have
 * become a root since. */
bool gc_roots_confirm(void);

#endif
