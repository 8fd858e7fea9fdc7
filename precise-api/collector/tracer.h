/* Tracing: turning grey objects black. The collector does it, and threads that allocate too fast help in short steps.
 *
 * Work is shared in packets, which go EMPTY --filled--> READY --taken--> BUSY, and back to either. Nothing can
 * overflow: an object for which a stack has no room is left grey in its slab, as the barriers leave theirs. */
#ifndef PRECISE_API_COLLECTOR_TRACER_H
#define PRECISE_API_COLLECTOR_TRACER_H

#include "precise-api/heap/slab.h"

/* An object with its shape, or a row of slots or of elements. */
struct trace_item {
    uintptr_t address;
    cell_shape shape; /* for a row: SHAPE_COMPLEX, what the row is of, and how many */
};

/* An object is pushed only below `limit`. The room from there to `end` is for rows, which cannot be left grey. */
struct tracer {
    struct trace_item *bottom, *top, *limit, *end;
    size_t marked_bytes;
    bool helps; /* it is on one of the program's threads */
    /* If these are set, nothing is marked. They are shown each slot, and each address from a trace function. */
    void (*inspect)(struct tracer *tracer, reference_slot *slot, rtgc_slot_kind holds);
    void (*inspect_reported)(struct tracer *tracer, uintptr_t address);
};

/* Marks what the slot refers to, and updates the slot if that has moved. */
void tracer_visit_slot(struct tracer *tracer, reference_slot *slot, rtgc_slot_kind holds);

static inline void tracer_visit(struct tracer *tracer, reference_slot *slot)
{
    tracer_visit_slot(tracer, slot, RTGC_POINTER);
}

/* The same for many pointers, a few at a time. They must stay readable until marking has ended. */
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
