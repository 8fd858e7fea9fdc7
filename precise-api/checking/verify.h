/* RTGC_VERIFY for the precise cycle. */
#ifndef PRECISE_API_COLLECTOR_VERIFY_H
#define PRECISE_API_COLLECTOR_VERIFY_H

/* Between marking and the sweep. Aborts if a live object or a root refers to a dead object, and warns of pointers to
 * dead objects in places where the collector does not look. */
void verify_typed_marks(void);

#endif
