/* Shims for calls that make threads and processes, and for those that are sensitive to our having a thread. */
#include "core/heap/client.h"
#include "core/heap/reclaiming.h"
#include "core/os/self.h"
#include "core/os/standard_error.h"
#include "core/os/vetting.h"
#include "core/process/namespaces.h"
#include "core/process/process.h"
#include "core/threads/collector_thread.h"
#include "core/threads/registration.h"
#include "core/threads/starvation.h"
#include "core/trace/idle_stacks.h"
#include "core/trace/kernel_roots.h"
#include "core/trace/readable.h"
#include "preload/shims/kinds.h"

#include <dlfcn.h>
#include <linux/seccomp.h>
#include <pthread.h>
#include <sched.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <threads.h>

#ifndef CLOSE_RANGE_UNSHARE
#define CLOSE_RANGE_UNSHARE 2
#endif

/* A child of vfork shares our memory but not our thread. */
static bool in_own_process(void)
{
    return !this_thread.vforked;
}

static void suspend_fairly(void)
{
    collector_notice_fork();
    starvation_prevent();
    collector_suspend();
}

/* The call sees no thread of ours, and the one that starts after it inherits whatever the caller has become. */
long shim_kind_needs_one_thread(const struct shimmed_call *call)
{
    if (!in_own_process())
        return call_awake(call);
    suspend_fairly();
    const long result = call_awake(call);
    collector_resume();
    return result;
}

long shim_kind_unshares(const struct shimmed_call *call)
{
    if (call->argument[0] & CLONE_FILES && in_own_process())
        kernel_roots_expect_more_tables();
    return shim_kind_needs_one_thread(call);
}

long shim_kind_closes_range(const struct shimmed_call *call)
{
    if (call->argument[2] & CLOSE_RANGE_UNSHARE && in_own_process())
        kernel_roots_expect_more_tables();
    return call_awake(call);
}

long shim_kind_changes_credentials(const struct shimmed_call *call)
{
    if (!in_own_process() || !reclaiming_is_on())
        return shim_kind_needs_one_thread(call);
    suspend_fairly();
    const struct page_files before = page_files_open();
    const long result = call_awake(call);
    const struct page_files after = page_files_open();
    page_files_close(after);
    if (before.map >= 0 && after.map < 0)
        collector_resume_with(before);
    else
        collector_resume();
    page_files_close(before);
    return result;
}

/* The third argument is the filter, unless the mode is strict. */
static long install_filter(const struct shimmed_call *call, bool has_program)
{
    const struct sock_fprog *program = (const struct sock_fprog *)call->argument[2];
    process_enter_sandbox();
    standard_error_bar_notices(true);
    const long result = call_awake(call);
    if ((int)result < 0 || (has_program && vetting_filter_allows(program, SYS_write) &&
                            vetting_filter_allows(program, SYS_poll) && vetting_filter_allows(program, SYS_newfstatat)))
        standard_error_bar_notices(false);
    return result;
}

long shim_kind_filters(const struct shimmed_call *call)
{
    /* SECCOMP_SET_MODE_STRICT and SECCOMP_SET_MODE_FILTER. With no program the latter only asks what is supported. */
    const unsigned operation = (unsigned)call->argument[0];
    if (!in_own_process() || !((operation == 0 && !call->argument[1]) || (operation == 1 && call->argument[2])))
        return call_awake(call);
    return install_filter(call, operation == 1);
}

/* These belong to one thread, so ours should inherit them afresh. If it cannot, they matter only to an exec or a change
 * of ids, and it makes neither. */
static bool gives_up_privilege(int option, long argument)
{
    return option == PR_SET_NO_NEW_PRIVS || option == PR_CAPBSET_DROP || option == PR_SET_SECUREBITS ||
           (option == PR_CAP_AMBIENT && argument != PR_CAP_AMBIENT_IS_SET);
}

long shim_kind_configures(const struct shimmed_call *call)
{
    const int option = (int)call->argument[0];
    if (option == PR_SET_SECCOMP && in_own_process())
        return install_filter(call, call->argument[1] == SECCOMP_MODE_FILTER);
    if (gives_up_privilege(option, call->argument[1]) && in_own_process())
        collector_renew();
    return option == PR_SET_DUMPABLE ? shim_kind_changes_credentials(call) : call_awake(call);
}

static bool forbids_tasks(int resource, const struct rlimit *limit)
{
    if (resource != RLIMIT_NPROC || !limit)
        return false;
    const struct range soft = range_of((uintptr_t)&limit->rlim_cur, sizeof limit->rlim_cur);
    readable_probe(soft);
    return readable_is_known(soft) && limit->rlim_cur <= 1;
}

/* A server may give up the right to any new process or thread, so this is the last chance to start ours. */
static void before_limit(int resource, const struct rlimit *limit)
{
    if (forbids_tasks(resource, limit) && !this_thread.shared && process_has_heap() && reclaiming_is_on())
        collector_retain();
}

long shim_kind_limits(const struct shimmed_call *call)
{
    before_limit((int)call->argument[0], (const struct rlimit *)call->argument[1]);
    return call_awake(call);
}

long shim_kind_limits_process(const struct shimmed_call *call)
{
    const pid_t target = (pid_t)call->argument[0];
    if (!target || (!self_is_sandboxed() && target == os_pid()))
        before_limit((int)call->argument[1], (const struct rlimit *)call->argument[2]);
    return call_awake(call);
}

long shim_kind_forks(const struct shimmed_call *call)
{
    const long child = call_awake(call);
    if ((pid_t)child == 0)
        process_after_fork();
    return child;
}

/* What pthread_atfork calls. Other libraries' constructors may get here before ours has run. */
WORD_SHIM(__register_atfork)
{
    process_watch_forks();
    return call_awake(THIS_CALL(__register_atfork));
}

/* Does the child get a copy of our memory, with thread-local storage that we can use? */
static bool is_like_fork(uint64_t flags)
{
    return !(flags & (CLONE_VM | CLONE_SETTLS));
}

/* The flags come first in clone3's arguments, which are known to be readable only once there is a child. */
long shim_kind_clones(const struct shimmed_call *call)
{
    const long child = call_awake(call);
    if (child == 0 && is_like_fork(*(const uint64_t *)call->argument[0]))
        process_after_fork();
    return child;
}

/* A snapshot must not outlive the program that it is of, and our thread must not outlive the last of the program's. */
static void depart(void)
{
    if (in_own_process() && !this_thread.shared)
        collector_dismiss();
}

long shim_kind_departs(const struct shimmed_call *call)
{
    depart();
    return call_awake(call);
}

any_function shim_before_exec(_Atomic any_function *slot, const char *name)
{
    depart();
    return shim_resolve(slot, name);
}

static void prepare_to_load(const char *file, int flags)
{
    idle_stacks_expect_more_tls();
    if (flags & RTLD_DEEPBIND || (file && strstr(file, "libc.so")))
        symbols_divert_libc();
}

any_function shim_before_dlopen(const char *file, int flags)
{
    prepare_to_load(file, flags);
    return NEXT_AS(any_function, "dlopen");
}

any_function shim_before_dlmopen(long namespace, const char *file, int flags)
{
    if (namespace == LM_ID_BASE) {
        prepare_to_load(file, flags);
    } else {
        idle_stacks_expect_more_tls();
        namespaces_expect();
    }
    return NEXT_AS(any_function, "dlmopen");
}

any_function shim_before_dlsym(void *handle)
{
    namespaces_prepare(handle);
    return NEXT_AS(any_function, "dlsym");
}

any_function shim_before_dlvsym(void *handle)
{
    namespaces_prepare(handle);
    return NEXT_AS(any_function, "dlvsym");
}

struct clone_start {
    int (*function)(void *);
    void *argument;
};

/* libc ends only this thread when the function returns, so ours would keep the child alive and lose its status. */
static int start_clone(void *in_parents_frame)
{
    const struct clone_start start = *(const struct clone_start *)in_parents_frame;
    process_after_fork();
    const int status = start.function(start.argument);
    depart();
    return status;
}

static int clone_process(int (*function)(void *), void *stack, int flags, void *argument, ...)
{
    va_list rest;
    va_start(rest, argument);
    pid_t *const parent_tid = va_arg(rest, pid_t *);
    void *const tls = va_arg(rest, void *);
    pid_t *const child_tid = va_arg(rest, pid_t *);
    va_end(rest);
    struct clone_start start = {function, argument};
    return NEXT(clone)(function ? start_clone : NULL, stack, flags, &start, parent_tid, tls, child_tid);
}

any_function shim_before_clone(int flags)
{
    if (is_like_fork((unsigned)flags))
        return (any_function)clone_process;
    if (flags & CLONE_THREAD && !(flags & CLONE_FILES))
        kernel_roots_expect_more_tables();
    if (flags & CLONE_VM && !(flags & (CLONE_THREAD | CLONE_VFORK)))
        reclaiming_stop("the program shares its memory with another process");
    if (flags & CLONE_VM && !(flags & CLONE_SETTLS))
        this_thread.shared = true;
    return NEXT_AS(any_function, "clone");
}

/* A malloc block. Until the new thread has read it, glibc's record of the thread points to it. */
struct launch {
    union {
        void *(*posix)(void *);
        thrd_start_t c11;
    } start;
    void *argument;
    struct temp_root *root; /* on the argument, if it is a typed object */
    struct range own_stack; /* empty unless the program supplied it */
    size_t stack_bytes;     /* with the guard; 0 if the stack is the program's own */
};

/* Covers the frame of land's caller, which goes on to call the program. */
#define START_FRAME_BYTES 256

static struct launch land(struct launch *block)
{
    /* Before it holds any pointer: a pause may be under way that does not know of this thread. */
    struct thread *self = thread_enter();
    const struct launch launch = *block;
    free(block);
    /* glibc puts its record of the thread in the top page of the stack. */
    const uintptr_t top = align_up((uintptr_t)__builtin_thread_pointer() + 1, PAGE_BYTES);
    if (self && launch.stack_bytes) {
        self->frames_top = (uintptr_t)__builtin_frame_address(0) + START_FRAME_BYTES;
        self->stack = (struct range){top - launch.stack_bytes, top};
    }
    if (self && (launch.stack_bytes || launch.own_stack.end))
        self->call_stack =
            (struct range){launch.stack_bytes ? self->stack.start : launch.own_stack.start, self->stack_top};
    client_remove_root(launch.root);
    return launch;
}

static void *start_posix(void *block)
{
    const struct launch launch = land(block);
    return shim_thread_result(launch.start.posix(launch.argument));
}

static int start_c11(void *block)
{
    const struct launch launch = land(block);
    return launch.start.c11(launch.argument);
}

static size_t stack_bytes_for(const pthread_attr_t *attributes)
{
    pthread_attr_t defaults;
    pthread_attr_init(&defaults);
    const pthread_attr_t *used = attributes ? attributes : &defaults;
    void *lowest = NULL;
    size_t given = 0, bytes = 0, guard = 0;
    pthread_attr_getstack(used, &lowest, &given);
    pthread_attr_getstacksize(used, &bytes);
    pthread_attr_getguardsize(used, &guard);
    pthread_attr_destroy(&defaults);
    /* glibc stores the top, and reports a stack that it is to allocate as one that ends at zero. */
    return (uintptr_t)lowest + given ? 0 : align_down(bytes, PAGE_BYTES) + align_up(guard, PAGE_BYTES);
}

static struct launch *prepare_launch(void *argument, const pthread_attr_t *attributes)
{
    const int saved_errno = errno;
    struct launch *block = process_has_heap() ? malloc(sizeof *block) : NULL;
    if (block) {
        void *lowest = NULL;
        *block = (struct launch){
            .argument = argument, .root = client_add_root(argument), .stack_bytes = stack_bytes_for(attributes)};
        size_t bytes = 0;
        if (attributes && !block->stack_bytes && pthread_attr_getstack(attributes, &lowest, &bytes) == 0)
            block->own_stack = range_of((uintptr_t)lowest, bytes);
    }
    errno = saved_errno;
    return block;
}

static void cancel_launch(struct launch *block)
{
    client_remove_root(block->root);
    free(block);
}

/* With no launch, nothing would keep such an argument. */
static bool is_typed(const void *argument)
{
    const struct span *span = span_at((uintptr_t)argument);
    return span && span->space == SPACE_TYPED;
}

EXPORT int pthread_create(pthread_t *thread, const pthread_attr_t *attributes, void *(*start)(void *), void *argument)
{
    struct launch *block = prepare_launch(argument, attributes);
    if (!block)
        return is_typed(argument) ? EAGAIN : NEXT(pthread_create)(thread, attributes, start, argument);
    block->start.posix = start;
    const int error = NEXT(pthread_create)(thread, attributes, start_posix, block);
    if (error)
        cancel_launch(block);
    return error;
}

EXPORT int thrd_create(thrd_t *thread, thrd_start_t start, void *argument)
{
    struct launch *block = prepare_launch(argument, NULL);
    if (!block)
        return is_typed(argument) ? thrd_nomem : NEXT(thrd_create)(thread, start, argument);
    block->start.c11 = start;
    const int result = NEXT(thrd_create)(thread, start_c11, block);
    if (result != thrd_success)
        cancel_launch(block);
    return result;
}
