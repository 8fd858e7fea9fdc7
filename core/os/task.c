#include "core/os/task.h"

#include "core/os/kernel.h"

#include <limits.h>
#include <sched.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/wait.h>

#define TASK_STACK_BYTES (256 * KIB)
#define CLOSE_RANGE_CALL 436
#define CLOSE_RANGE_PRIVATELY 2

/* In task_entry.S. */
long task_clone(unsigned long flags, uintptr_t stack_top, _Atomic pid_t *id, struct task *task, uintptr_t tls);

static __thread char tls_probe;

/* The fields that code reaches through %fs: the two self pointers. The stack guard beyond them may stay zero. */
struct control_block {
    struct control_block *tcb;
    uintptr_t dtv;
    struct control_block *self;
};

/* Enough zeroed thread-local storage to cover ours and libc's, which lie below the control block. */
static size_t tls_bytes(void)
{
    const uintptr_t lowest = min_of((uintptr_t)&tls_probe, (uintptr_t)&errno);
    return align_up((uintptr_t)__builtin_thread_pointer() - lowest, PAGE_BYTES) + PAGE_BYTES;
}

int task_start(struct task *task, struct store *stacks)
{
    static _Atomic size_t tls;
    if (!load_relaxed(&tls))
        store_relaxed(&tls, tls_bytes());
    if (!task->memory.start) {
        const size_t bytes = TASK_STACK_BYTES + load_relaxed(&tls) + PAGE_BYTES;
        const void *memory = store_take(stacks, bytes);
        if (!memory)
            return -ENOMEM;
        task->memory = range_of((uintptr_t)memory, bytes);
    }
    struct control_block *block = (struct control_block *)(task->memory.end - PAGE_BYTES);
    block->tcb = block->self = block;
    const uint64_t mask = signal_mask(SIG_SETMASK, UINT64_MAX);
    const long tid = task_clone(CLONE_VM | CLONE_FS | CLONE_FILES | CLONE_SIGHAND | CLONE_THREAD | CLONE_SYSVSEM |
                                    CLONE_SETTLS | CLONE_PARENT_SETTID | CLONE_CHILD_CLEARTID,
                                task->memory.start + TASK_STACK_BYTES, &task->living, task, (uintptr_t)block);
    if (tid > 0)
        atomic_store(&task->tid, (pid_t)tid);
    signal_mask(SIG_SETMASK, mask);
    return tid > 0 ? 0 : (int)tid;
}

bool task_is_gone(const struct task *task)
{
    const pid_t tid = atomic_load(&task->tid);
    return !atomic_load(&task->living) && (!tid || os_thread_is_gone(os_pid(), tid));
}

static void close_between(unsigned first, unsigned last)
{
    if (first > last || kernel_call(CLOSE_RANGE_CALL, first, last, 0) == 0)
        return;
    struct rlimit limit = {0};
    kernel_call(SYS_getrlimit, RLIMIT_NOFILE, &limit);
    for (unsigned descriptor = first; descriptor <= min_of(last, limit.rlim_max); descriptor++)
        os_close((int)descriptor);
}

/* Closes all but `keep` below `end`. */
static void close_others(const int *keep, size_t count, unsigned end)
{
    for (unsigned first = 0; first < end;) {
        unsigned kept = end;
        for (size_t i = 0; i < count; i++)
            if (keep[i] >= (int)first)
                kept = (unsigned)min_of(kept, (unsigned)keep[i]);
        if (kept > first)
            close_between(first, kept - 1);
        first = kept + 1;
    }
}

bool task_isolate_descriptors(const int *keep, size_t count, bool by_proxy)
{
    unsigned end = by_proxy ? INT_MAX : 0;
    for (size_t i = 0; i < count; i++)
        if (keep[i] >= 0)
            end = (unsigned)max_of(end, (unsigned)keep[i] + 1);
    if (kernel_call(CLOSE_RANGE_CALL, end, UINT_MAX, CLOSE_RANGE_PRIVATELY) != 0) {
        if (kernel_call(SYS_unshare, CLONE_FILES) != 0)
            return false;
        end = INT_MAX;
    }
    const pid_t proxy = by_proxy ? (pid_t)kernel_call(SYS_clone, CLONE_FILES) : -1;
    if (proxy > 0)
        task_reap_snapshot(proxy);
    close_others(keep, count, end);
    if (proxy == 0)
        task_exit_process(0);
    return true;
}

void task_settle(const char *name)
{
    kernel_call(SYS_prctl, PR_SET_NAME, name);
    kernel_call(SYS_prctl, PR_SET_TIMERSLACK, 1000);
    const long policy = kernel_call(SYS_sched_getscheduler, 0) & ~SCHED_RESET_ON_FORK;
    const struct sched_param no_priority = {0};
    if (policy == SCHED_FIFO || policy == SCHED_RR || policy == SCHED_IDLE)
        kernel_call(SYS_sched_setscheduler, 0, SCHED_OTHER, &no_priority);
    cpu_set_t processors = {0};
    if (kernel_call(SYS_sched_getaffinity, os_pid(), sizeof processors, &processors) > 0)
        kernel_call(SYS_sched_setaffinity, 0, sizeof processors, &processors);
}

pid_t task_snapshot(void)
{
    const pid_t parent = os_pid();
    const pid_t child = (pid_t)kernel_call(SYS_clone, 0);
    if (child == 0) {
        kernel_call(SYS_prctl, PR_SET_PDEATHSIG, SIGKILL);
        const struct rlimit no_core = {0, 0};
        kernel_call(SYS_setrlimit, RLIMIT_CORE, &no_core);
        if (kernel_call(SYS_getppid) != parent)
            task_exit_process(1);
    }
    return child;
}

int task_reap_snapshot(pid_t child)
{
    int status = 0;
    while (kernel_call(SYS_wait4, child, &status, __WCLONE, NULL) == -EINTR) {
    }
    return WIFSIGNALED(status) ? WTERMSIG(status) : 0;
}

void task_exit_process(int status)
{
    for (;;)
        kernel_call(SYS_exit_group, status);
}

void task_abort(void)
{
    const struct control_block *block = __builtin_thread_pointer();
    if (block->dtv)
        abort();
    const struct kernel_action fatal = {0};
    kernel_call(SYS_rt_sigaction, SIGABRT, &fatal, NULL, sizeof fatal.mask);
    signal_mask(SIG_UNBLOCK, (uint64_t)1 << (SIGABRT - 1));
    kernel_call(SYS_tgkill, os_pid(), os_tid(), SIGABRT);
    task_exit_process(128 + SIGABRT);
}

uint64_t signal_mask(int how, uint64_t mask)
{
    uint64_t old = 0;
    kernel_call(SYS_rt_sigprocmask, how, &mask, &old, sizeof mask);
    return old;
}
