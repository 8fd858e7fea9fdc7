#include "core/os/task.h"

#include "core/os/proc.h"
#include "core/os/vetting.h"

#include <limits.h>
#include <sched.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/wait.h>

#define TASK_STACK_BYTES (256 * KIB)
#ifndef SYS_close_range
#define SYS_close_range 436
#endif
#define CLOSE_RANGE_PRIVATELY 2
/* The kernel's own default for the highest limit. */
#define MOST_DESCRIPTORS (1 << 20)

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

/* Without close_range there may be no way to leave a descriptor table: containers refuse unshare. */
static bool can_leave_table(void)
{
    return kernel_try(SYS_close_range, UINT_MAX, UINT_MAX, 0) == 0;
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
    const bool copies = task->isolated && !can_leave_table();
    atomic_store(&task->holds_copies, copies);
    const uint64_t mask = signal_mask(SIG_SETMASK, UINT64_MAX);
    const long tid = task_clone(CLONE_VM | CLONE_FS | (copies ? 0 : CLONE_FILES) | CLONE_SIGHAND | CLONE_THREAD |
                                    CLONE_SYSVSEM | CLONE_SETTLS | CLONE_PARENT_SETTID | CLONE_CHILD_CLEARTID,
                                task->memory.start + TASK_STACK_BYTES, &task->living, task, (uintptr_t)block);
    if (tid > 0)
        atomic_store(&task->tid, (pid_t)tid);
    /* What the caller closes next must really be closed. */
    while (tid > 0 && atomic_load(&task->holds_copies))
        futex_wait(&task->holds_copies, true, FOREVER);
    signal_mask(SIG_SETMASK, mask);
    return tid > 0 ? 0 : (int)tid;
}

bool task_is_gone(const struct task *task)
{
    const pid_t tid = atomic_load(&task->tid);
    return !atomic_load(&task->living) && (!tid || os_thread_is_gone(os_pid(), tid));
}

static void close_unless_kept(int descriptor, const int *keep, size_t count)
{
    for (size_t i = 0; i < count; i++)
        if (keep[i] == descriptor)
            return;
    os_close(descriptor);
}

/* The limit on descriptors can be a billion, so they are listed if they can be. */
static void close_one_by_one(const int *keep, size_t count)
{
    struct proc_file folder;
    proc_open(&folder, "/proc/thread-self/fd");
    for (int descriptor; proc_next_number(&folder, &descriptor);)
        if (descriptor != folder.descriptor)
            close_unless_kept(descriptor, keep, count);
    if (proc_close(&folder))
        return;
    struct rlimit limit = {0};
    kernel_call(SYS_getrlimit, RLIMIT_NOFILE, &limit);
    for (int descriptor = 0; descriptor < (int)min_of(limit.rlim_max, MOST_DESCRIPTORS); descriptor++)
        close_unless_kept(descriptor, keep, count);
}

/* Closes all but `keep` below `end`. */
static void close_ranges(const int *keep, size_t count, unsigned end)
{
    for (unsigned first = 0; first < end;) {
        unsigned kept = end;
        for (size_t i = 0; i < count; i++)
            if (keep[i] >= (int)first)
                kept = (unsigned)min_of(kept, (unsigned)keep[i]);
        if (kept > first)
            kernel_try(SYS_close_range, first, kept - 1, 0);
        first = kept + 1;
    }
}

bool task_isolate_descriptors(struct task *self, const int *keep, size_t count, bool by_proxy)
{
    const bool has_copy = atomic_load(&self->holds_copies);
    unsigned end = by_proxy ? INT_MAX : 0;
    for (size_t i = 0; i < count; i++)
        if (keep[i] >= 0)
            end = (unsigned)max_of(end, (unsigned)keep[i] + 1);
    if (!has_copy && kernel_try(SYS_close_range, end, UINT_MAX, CLOSE_RANGE_PRIVATELY) != 0)
        return false;
    const pid_t proxy = by_proxy ? (pid_t)kernel_call(SYS_clone, CLONE_FILES) : -1;
    if (proxy > 0)
        task_reap_snapshot(proxy);
    if (has_copy)
        close_one_by_one(keep, count);
    else
        close_ranges(keep, count, end);
    if (proxy == 0)
        task_exit_process(0);
    if (atomic_exchange(&self->holds_copies, false))
        futex_wake_all(&self->holds_copies);
    return true;
}

void task_settle(const char *name)
{
    kernel_call(SYS_prctl, PR_SET_NAME, name);
    kernel_call(SYS_prctl, PR_SET_TIMERSLACK, 1000);
    const long policy = kernel_call(SYS_sched_getscheduler, 0) & ~SCHED_RESET_ON_FORK;
    const struct sched_param no_priority = {0};
    if (policy == SCHED_FIFO || policy == SCHED_RR || policy == SCHED_IDLE)
        kernel_try(SYS_sched_setscheduler, 0, SCHED_OTHER, &no_priority);
    cpu_set_t own = {0}, processors = {0};
    kernel_call(SYS_sched_getaffinity, 0, sizeof own, &own);
    if (kernel_call(SYS_sched_getaffinity, os_pid(), sizeof processors, &processors) > 0 &&
        !CPU_EQUAL(&own, &processors))
        kernel_try(SYS_sched_setaffinity, 0, sizeof processors, &processors);
}

pid_t task_snapshot(void)
{
    const pid_t parent = os_pid();
    const pid_t child = (pid_t)kernel_call(SYS_clone, 0);
    if (child == 0) {
        kernel_call(SYS_prctl, PR_SET_PDEATHSIG, SIGKILL);
        const struct rlimit no_core = {0, 0};
        kernel_call(SYS_prlimit64, 0, RLIMIT_CORE, &no_core, NULL);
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
