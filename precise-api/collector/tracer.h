/* Tracing: turning grey objects black. The collector does it, and threads that allocate too fast help in short steps.
 *
 * Work is shared in packets, which go EMPTY --filled--> READY --taken--> BUSY, and back to either. Nothing can
 * overflow: an object for which a stack has no room is left grey in its slab, as the barriers leave theirs. */
#ifndef PRECISE_API_COLLECTOR_TRACER_H
#define PRECISE_API_COLLECTOR_TRACER_H

#include "precise-api/heap/slab.h"

/* An object with its shape, or some references in a row. */
struct trace_item {
    uintptr_t address;
    cell_shape shape; /* SHAPE_COMPLEX plus n stands for n references */
};

struct tracer {
    struct trace_item *bottom, *top, *limit;
    size_t marked_bytes;
    /* If set, it is shown each slot, and nothing is marked. */
    void (*inspect)(struct tracer *tracer, reference_slot *slot);
};

/* Marks what the slot refers to, and updates the slot if that has moved. */
void tracer_visit(struct tracer *tracer, reference_slot *slot);
/* The same for many, a few at a time. They must stay readable until marking has ended. */
void tracer_visit_all(struct tracer *tracer, reference_slot *slots, size_t count);
/* Marks the cell in which `address` lies, if there is one. */
void tracer_mark(struct tracer *tracer, uintptr_t address);

/* For the collector: its tracer, for a new cycle. */
struct tracer *tracer_begin(void);
/* Traces until no work is left anywhere but in grey objects. False if the collector was interrupted. While
 * other threads have work to help with, it calls `stand_back` before each step, and takes none while that is true. */
bool tracer_drain(struct tracer *tracer, bool (*stand_back)(void));
/* Takes on the grey objects. False if there were none. */
bool tracer_take_grey(struct tracer *tracer);
/* Drops all work, of a cycle that is being abandoned. */
void tracer_abandon(struct tracer *tracer);

/* Bytes that this cycle has marked so far. */
size_t tracer_progress(void);

/* For the program's threads: reads about `slots` references, if there is work to be had. Never waits. */
bool tracer_assist(size_t slots);

/* In the child of a fork, which has lost the threads that were helping. */
void tracer_after_fork(void);

#endif
