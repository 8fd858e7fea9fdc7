/* Weak references and finalizers, as the cycle sees them. */
#ifndef PRECISE_WEAK_H
#define PRECISE_WEAK_H

#include "precise-api/tracer.h"

/* After marking: clears the weak references to white objects, and updates those to moved ones. */
void weak_clear(void);

/* With the roots: marks what finalizers that have yet to run will need. Returns the bytes of their records, and of
 * the objects that are known to be dead. */
size_t finalizers_visit(struct tracer *tracer);
/* After weak_clear: makes the finalizers of white objects due, and marks those objects. False if there were none. */
bool finalizers_revive(struct tracer *tracer);
/* Once all that they reach is marked: hands the due ones to their thread. */
void finalizers_post(void);

/* Starts the finalizer thread again in the child of a fork, if it is needed. */
void finalizers_resume(void);
void finalizers_after_fork(void);

#endif
