/* How a thread gets its record and its heaps, and gives them up as it ends. */
#ifndef CORE_THREADS_REGISTRATION_H
#define CORE_THREADS_REGISTRATION_H

#include "core/threads/thread.h"

void threads_init(void);

/* The caller's record, registered and awake. NULL only if there is no memory for one. */
struct thread *thread_enter(void);
/* The caller's heap for a space. Valid until the thread next goes dormant. NULL if there is no memory for one. */
struct local_heap *thread_heap(enum space space);
void thread_trim_heaps(void);

#endif
