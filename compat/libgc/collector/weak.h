/* libgc's finalizers and disappearing links. The functions for the program are described in bridge.h. */
#ifndef COMPAT_LIBGC_COLLECTOR_WEAK_H
#define COMPAT_LIBGC_COLLECTOR_WEAK_H

#include "compat/libgc/bridge.h"

bool gc_swap_finalizer(void *object, struct gc_finalizer *finalizer, enum gc_order order);
bool gc_has_ready_finalizer(void);
void gc_tell_of_ready_finalizers(void);
void *gc_take_ready_finalizer(struct gc_finalizer *finalizer);
bool gc_ready_all_finalizers(void);

enum gc_result gc_add_link(enum gc_link_length length, void **link, const void *target);
enum gc_result gc_move_link(enum gc_link_length length, void **link, void **new_link);
bool gc_remove_link(enum gc_link_length length, void **link);
void gc_visit_weak(void (*visit)(const void *object, void *const *link));

/* The rest is for the collector, which holds the lock. */

bool gc_has_finalizers(void);
bool gc_has_links(enum gc_link_length length);
/* libgc does not scan malloc blocks, so a link in one need not be disguised. */
void gc_exclude_links(void);

/* Instead of the rest, when no object may die: marks all that a finalizer or a link could bring back. */
bool gc_mark_revivable(void);

/* In this order, once the marks are complete. Those that mark are false if that fails. */
bool gc_secure_link_targets(void);
void gc_clear_links(enum gc_link_length length);
/* Marks what finalizers need, and makes ready those whose turn has come. */
bool gc_select_finalizers(void);
void gc_drop_dead_links(void);

#endif
