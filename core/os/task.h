/* Our own threads and processes.
 *
 * The threads are made with a bare clone. pthread_create may not be called from inside malloc, which glibc calls with
 * its thread-list lock held; and a thread that glibc does not know leaves it in its single-threaded mode and does not
 * keep the process alive after pthread_exit. Code on these threads must not use errno, stdio, malloc or the locale. */
#ifndef CORE_OS_TASK_H
#define CORE_OS_TASK_H

#include "core/os/memory.h"

#include <signal.h>
#include <sys/types.h>

struct task {
    void (*body)(struct task *self);
    struct range memory;  /* its stack and thread-local storage; reused when it starts again */
    _Atomic pid_t living; /* its id, which the kernel clears when it no longer runs */
    _Atomic pid_t tid;
    bool isolated;                 /* its body calls task_isolate_descriptors, for which task_start may wait */
    _Atomic uint32_t holds_copies; /* it was born with a copy of the descriptor table, and has yet to empty it */
};

/* In task_entry.S: clone, after which the child runs the task's body and exits. */
long task_clone(unsigned long flags, uintptr_t stack_top, _Atomic pid_t *id, struct task *task, uintptr_t tls);

/* Starts the thread with all signals blocked. Returns 0 or a negated errno value. */
int task_start(struct task *task, struct store *stacks);
/* True once the kernel no longer counts it as a thread of this process. */
bool task_is_gone(const struct task *task);

/* Gives the calling task a descriptor table of its own that holds only `keep`, of which negative ones are ignored. If
 * any thread closes a copy of a message queue's descriptor, the process loses its mq_notify; `by_proxy` has a child do
 * it. */
bool task_isolate_descriptors(struct task *self, const int *keep, size_t count, bool by_proxy);
/* Names the calling task and drops any real-time policy and processor binding that it inherited. */
void task_settle(const char *name);

/* Like fork, but the child sends no SIGCHLD, is hidden from wait, and dies with the calling thread. */
pid_t task_snapshot(void);
/* Waits for such a child. Returns the signal that killed it, or 0. */
int task_reap_snapshot(pid_t child);
_Noreturn void task_exit_process(int status);
/* abort, from any kind of thread. */
_Noreturn void task_abort(void);

/* struct sigaction as the kernel has it. */
struct kernel_action {
    void (*handler)(int, siginfo_t *, void *);
    unsigned long flags;
    void (*restorer)(void);
    uint64_t mask;
};

static inline bool action_has_handler(const struct kernel_action *action)
{
    return (uintptr_t)action->handler > (uintptr_t)SIG_IGN;
}

/* sigprocmask. Returns the mask as it was. */
uint64_t signal_mask(int how, uint64_t mask);
#endif
