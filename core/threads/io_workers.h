/* The threads that the kernel starts for io_uring: its workers and its pollers of submission queues. /proc lists them,
 * but they run none of the program's code and take no signal, so the census only counts them. For the collector. */
#ifndef CORE_THREADS_IO_WORKERS_H
#define CORE_THREADS_IO_WORKERS_H

#include "core/base/base.h"

#include <sys/types.h>

/* True if the thread is one, which is known from now on. */
bool io_workers_admit(pid_t tid);
/* Forgets those that have ended, also if their ids have passed to other threads, and counts the rest. */
size_t io_workers_review(void);
/* The same more quickly, soon after a review. Each that it counts has been alive since then. */
size_t io_workers_count(void);

#endif
