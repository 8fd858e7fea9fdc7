/* Weak references. */
#ifndef PRECISE_API_COLLECTOR_WEAK_H
#define PRECISE_API_COLLECTOR_WEAK_H

#include <rtgc.h>

rtgc_weak *weak_new(const void *object);

/* After marking: clears the weak references to white objects, and updates those to moved ones. */
void weak_clear(void);

#endif
