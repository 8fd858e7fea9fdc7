/* The thread that runs finalizers, the program's queues of them, and the records that both are given. A record goes
 *
 *   UNUSED --added--> ARMED --its object is white--> DUE --queued--> POSTED --called--> RUNNING --returned--> UNUSED
 *      ^                |                             |                |                                        ^
 *      +---cancelled----+-----------------------------+                +--cancelled--> VOID --taken off a queue-+
 *
 * Records are typed objects, which the collector finds by walking their slabs. */
#ifndef PRECISE_API_COLLECTOR_FINALIZER_THREAD_H
#define PRECISE_API_COLLECTOR_FINALIZER_THREAD_H

#include "precise-api/heap/slab.h"

enum finalizer_state {
    FINALIZER_UNUSED,
    FINALIZER_ARMED,
    FINALIZER_DUE,
    FINALIZER_POSTED,
    FINALIZER_RUNNING,
    FINALIZER_VOID
};

struct finalizer_record {
    _Atomic enum finalizer_state state;
    reference_slot object, data;
    rtgc_finalizer *finalizer;
    struct finalizer_record *next;
    rtgc_queue *queue; /* NULL for the thread's */
};

/* A lock-free stack. No record is pushed twice, or reused while a thread has its address. */
struct rtgc_queue {
    struct finalizer_record *_Atomic first;
};

static inline bool finalizer_advance(struct finalizer_record *record, enum finalizer_state from,
                                     enum finalizer_state to)
{
    return atomic_compare_exchange_strong(&record->state, &from, to);
}

INTERNAL struct kind finalizer_kind;
/* Has a record ever been made? */
INTERNAL _Atomic bool finalizers_in_use;

#define FOR_EACH_FINALIZER(record_)                                                               \
    FOR_EACH_SLAB(slab_)                                                                          \
        if (slab_->kind == &finalizer_kind)                                                       \
            FOR_EACH_CELL(index_, slab_)                                                          \
                for (struct finalizer_record *record_ =                                           \
                         (struct finalizer_record *)object_start((struct object){slab_, index_}); \
                     (record_); (record_) = NULL)

/* True if it is running. */
bool finalizer_thread_start(void);

/* For the collector, once all that the due finalizers reach is marked: puts them in their queues. */
void finalizers_post(void);

/* For a thread at the heap limit: waits while the finalizer thread has work and gets on with it. */
void finalizers_await_progress(void);

/* Starts the finalizer thread again in the child of a fork, if it is needed. */
void finalizers_resume(void);
void finalizers_after_fork(void);

#endif
