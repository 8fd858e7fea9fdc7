/* RTGC_VERIFY: a second, simple trace of the stopped world, which shares no scanning code with the marker. It looks at
 * every byte offset of the roots and of the marked cells, and aborts on a pointer to a cell that the sweep would not
 * spare. */
#ifndef CORE_TRACE_VERIFY_H
#define CORE_TRACE_VERIFY_H

#include "core/trace/plan.h"

/* A dormant thread's system call may complete, and write, even in a pause. The scene says how to tell that from a miss.
 */
enum verify_scene {
    VERIFY_TRACKED,  /* the page is dirty again */
    VERIFY_STOPPED,  /* some thread has tried to wake since verify_begin */
    VERIFY_SNAPSHOT, /* it cannot happen, but shared memory is not checked */
};

void verify_begin(void);
/* True if the setting is on and the marks were checked. */
bool verify_marks(struct plan plan, enum verify_scene scene);

#endif
