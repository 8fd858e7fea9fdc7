/* The collector's thread: started when there is work, stopped when the program needs to be without it. What it does is
 * up to core/cycle/collector.h. */
#ifndef CORE_THREADS_COLLECTOR_THREAD_H
#define CORE_THREADS_COLLECTOR_THREAD_H

#include "core/os/pages.h"
#include "core/os/task.h"

#define MOST_HELPERS 7

/* The only way in which the threads layer calls the layers above it. */
struct collector_hooks {
    /* On the thread as it starts, if it has a descriptor table of its own. */
    void (*prepare)(void);
    /* On the thread, until it is interrupted. */
    void (*work)(void);
    /* The thread is leaving, or could not be started. */
    void (*on_absence)(void);
    /* This turns out to be the child of a fork that ran no handlers. */
    void (*after_fork)(void);
};
void collector_thread_init(struct collector_hooks hooks);
void collector_thread_after_fork(void);
/* Calls the `after_fork` hook if there has been such a fork. */
void collector_notice_fork(void);

/* Has the thread look for work, starting it if need be. Never waits. */
void collector_wake(void);
/* The same if it is there already. */
void collector_nudge(void);
/* Ends its sleep if it has nothing to do. Costs nothing while it is at work. */
void collector_rouse(void);
/* Only starts it. False if the kernel refuses. */
bool collector_start(void);
bool collector_is_running(void);
bool collector_is_suspended_by_caller(void);

/* Our threads: the collector and its helpers. For the collector. */
size_t collector_thread_count(void);
bool collector_owns_thread(pid_t tid);
/* Helpers are threads that the collector has started, to mark beside it. */
void collector_add_helper(const struct task *task);
void collector_forget_helpers(void);
size_t collector_helper_count(void);

/* Between these calls the collector has no thread and nothing of the program is tracked. They nest. */
void collector_suspend(void);
void collector_resume(void);
/* The same, for a caller that has just lost the right to open `files`. They stay the caller's to close. */
void collector_resume_with(struct page_files files);
/* Ends the thread. It starts again when there is work. */
void collector_dismiss(void);
/* The same, so that the next inherits what the caller is about to become; but not if the thread has been retained. */
void collector_renew(void);
/* Before the process gives up the right to new tasks. Starts the thread, and waits until it needs no more of them. */
void collector_retain(void);

/* Before mq_notify: from now on the collector's thread starts in a way that cancels no notification. */
void collector_spare_queues(void);

/* For the collector: should it drop what it is doing? */
bool collector_is_interrupted(void);

/* For the collector: a count of the calls that woke it, and a sleep that ends when that changes. */
uint32_t collector_wakeups(void);
void collector_rest(uint32_t wakeups, nanoseconds length);

#endif
