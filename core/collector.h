/* The collector's thread: started when there is work, stopped when the program needs to be without it. */
#ifndef CORE_COLLECTOR_H
#define CORE_COLLECTOR_H

#include "core/os/pages.h"

#include <sys/types.h>

/* Has the thread look for work, starting it if need be. Never waits. */
void collector_wake(void);
/* Ends its sleep if it has nothing to do. Costs nothing while it is at work. */
void collector_rouse(void);
/* Only starts it. False if the kernel refuses. */
bool collector_start(void);
bool collector_is_running(void);
bool collector_is_suspended_by_caller(void);
/* Is a thread in collector_collect? */
bool collector_is_awaited(void);

/* Our threads: the collector and its crew. For the collector. */
size_t collector_thread_count(void);
bool collector_owns_thread(pid_t tid);

/* Collects from start to finish and returns when that is done or has proved impossible. The caller is dormant. */
void collector_collect(void);

/* Between these calls the collector has no thread and nothing of the program is tracked. They nest. */
void collector_suspend(void);
void collector_resume(void);
/* The same, for a caller that has just lost the right to open `files`. They stay the caller's to close. */
void collector_resume_with(struct page_files files);
/* Ends the thread. It starts again when there is work. */
void collector_dismiss(void);

/* Before mq_notify: from now on the collector's thread starts in a way that cancels no notification. */
void collector_spare_queues(void);

/* For the collector: should it drop what it is doing? */
bool collector_is_interrupted(void);

/* From now on the library is a plain allocator. `reason` is a constant, for the log and the statistics. */
void collector_stop_reclaiming(const char *reason);
bool collector_is_reclaiming(void);
void collector_found_hidden_pointer(uintptr_t address);

/* From now on every malloc block that the program has not freed is a root. Cycles go on, for a participant. */
void collector_keep_leaks(void);
bool collector_keeps_leaks(void);
/* Has `handler` deal with hidden pointers instead. */
void collector_on_hidden_pointer(void (*handler)(uintptr_t address));

void collector_after_fork(void);

#endif
