/* The precise cycle. It runs on the core's collector thread, never at the same time as a conservative one. */
#ifndef PRECISE_CYCLE_H
#define PRECISE_CYCLE_H

#include "core/base/base.h"

struct tracer;

/* Sets precise mode up, once. False if the library has no heap. */
bool precise_start(void);

/* Asks for a cycle that begins after this call, maybe with a round of moving, and returns its ticket. Never waits. */
uint64_t cycle_ask(bool compact);
/* Returns when that cycle has ended, or false if there can be no collector. The caller is dormant meanwhile. */
bool cycle_await(uint64_t ticket);
/* Does anything wait for the running cycle to end? */
bool cycle_is_awaited(void);

/* For a thread that is about to wait for a full collection. */
void cycle_prepare_to_collect(void);

/* An allocation's efforts to find memory at the heap limit. Start with zeros. */
struct shortage {
    unsigned attempts;
    bool waited; /* for some cycle to end */
    uint64_t granted;
};

/* Collects, harder with each call. False when trying again would be no use. */
bool cycle_make_room(struct shortage *shortage);

/* A part of the library that acts in every cycle. Its functions run on the collector's thread, and each may be NULL.
 * They may call stacks_scan (stacks.h) for a handshake that shows them what the threads hold, but not from `roots`.
 * A cycle can be abandoned after `before_marking` or `roots`, and in the child of a fork at any point; then everything
 * is black, and the next call is `before_marking` again. */
struct cycle_member {
    void (*before_marking)(void);
    void (*roots)(struct tracer *tracer); /* the barriers are up and every thread knows it */
    void (*after_marking)(void);          /* white objects (slab.h) are dead, and still intact */
    void (*after_sweep)(void);            /* may allocate with collector_new (allocate.h), and keep that in `roots` */
    struct cycle_member *next;
};

/* A second call does nothing. A cycle that is under way may call its later functions without the earlier ones. */
void cycle_join(struct cycle_member *member);

#endif
