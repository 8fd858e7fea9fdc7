/* Adding finalizers, and finding those that are due. */
#ifndef PRECISE_API_COLLECTOR_FINALIZERS_H
#define PRECISE_API_COLLECTOR_FINALIZERS_H

#include "precise-api/collector/tracer.h"

rtgc_queue *queue_new(void);
rtgc_finalization *finalizer_add(void *object, rtgc_finalizer *finalizer, void *data, rtgc_queue *queue);

/* With the roots: marks what finalizers that have yet to run will need. Returns the bytes of their records, and of
 * the objects that are known to be dead. */
size_t finalizers_visit(struct tracer *tracer);
/* After weak_clear: makes the finalizers of white objects due, and marks those objects. False if there were none. */
bool finalizers_revive(struct tracer *tracer);

#endif
