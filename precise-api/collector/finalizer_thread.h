/* The thread that runs finalizers, and the records that it is given. A record goes
 *
 *   UNUSED --added--> ARMED --its object is white--> DUE --queued--> POSTED --called--> RUNNING --returned--> UNUSED
 *
 * Records are typed objects, which the collector finds by walking their slabs. */
#ifndef PRECISE_API_COLLECTOR_FINALIZER_THREAD_H
#define PRECISE_API_COLLECTOR_FINALIZER_THREAD_H

#include "precise-api/heap/slab.h"

enum finalizer_state { FINALIZER_UNUSED, FINALIZER_ARMED, FINALIZER_DUE, FINALIZER_POSTED, FINALIZER_RUNNING };

struct finalizer_record {
    _Atomic enum finalizer_state state;
    reference_slot object, data;
    rtgc_finalizer *finalizer;
    struct finalizer_record *next;
};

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

/* For the collector, once all that the due finalizers reach is marked: hands them to the thread. */
void finalizers_post(void);

/* Starts the finalizer thread again in the child of a fork, if it is needed. */
void finalizers_resume(void);
void finalizers_after_fork(void);

#endif
