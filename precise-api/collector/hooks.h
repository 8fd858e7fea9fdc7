/* How a part of the library that lies above the collector takes part in the precise cycle. */
#ifndef PRECISE_API_COLLECTOR_HOOKS_H
#define PRECISE_API_COLLECTOR_HOOKS_H

#include "core/base/base.h"

struct tracer;

/* These functions run on the collector's thread, and each may be NULL.
 * They may call stacks_scan (stacks.h) for a handshake that shows them what the threads hold, but not from `roots`.
 * A cycle can be abandoned after `before_marking` or `roots`, and in the child of a fork at any point; then everything
 * is black, and the next call is `before_marking` again. */
struct precise_hooks {
    void (*before_marking)(void);
    void (*roots)(struct tracer *tracer); /* the barriers are up and every thread knows it */
    void (*after_marking)(void);          /* white objects (slab.h) are dead, and still intact */
    void (*after_sweep)(void);            /* may allocate with collector_new (allocate.h), and keep that in `roots` */
    struct precise_hooks *next;
};

/* A second call does nothing. A cycle that is under way may call its later functions without the earlier ones. */
void precise_hooks_add(struct precise_hooks *hooks);

INTERNAL struct precise_hooks *_Atomic precise_hooks_list;

#define FOR_EACH_HOOK(hooks_, function)                                                                        \
    for (struct precise_hooks *hooks_ = atomic_load(&precise_hooks_list); (hooks_); (hooks_) = (hooks_)->next) \
        if ((hooks_)->function)

#endif
