/* System calls made directly. They leave errno alone, are no cancellation points, bypass our own shims and work on the
 * collector's thread, of which glibc knows nothing. A failure comes back as a negated errno value. */
#ifndef CORE_OS_KERNEL_H
#define CORE_OS_KERNEL_H

#include "core/base/base.h"

#include <errno.h>
#include <sys/syscall.h>
#include <sys/types.h>

#ifdef __clang_analyzer__
/* The analyzer takes assembly to write nothing. Of a function that it cannot see, it assumes what is true of the
 * kernel: that it may write to whatever the arguments point to. */
long kernel_call6(long number, long a, long b, long c, long d, long e, long f);
#else
static ALWAYS_INLINE long kernel_call6(long number, long a, long b, long c, long d, long e, long f)
{
    register long r10 __asm__("r10") = d;
    register long r8 __asm__("r8") = e;
    register long r9 __asm__("r9") = f;
    __asm__ volatile("syscall"
                     : "+a"(number)
                     : "D"(a), "S"(b), "d"(c), "r"(r10), "r"(r8), "r"(r9)
                     : "rcx", "r11", "memory");
    return number;
}
#endif

#define KERNEL_CALL_PADDED(number, a, b, c, d, e, f, ...) \
    kernel_call6(number, (long)(a), (long)(b), (long)(c), (long)(d), (long)(e), (long)(f))
#define kernel_call(...) KERNEL_CALL_PADDED(__VA_ARGS__, 0, 0, 0, 0, 0, 0, 0)

/* A system call and its arguments, as the kernel's registers would hold them. */
struct system_call {
    long number;
    long argument[6];
};

static inline long kernel_perform(const struct system_call *call)
{
    const long *a = call->argument;
    return kernel_call6(call->number, a[0], a[1], a[2], a[3], a[4], a[5]);
}

static inline pid_t os_pid(void)
{
    return (pid_t)kernel_call(SYS_getpid);
}

static inline pid_t os_tid(void)
{
    return (pid_t)kernel_call(SYS_gettid);
}

static inline void os_close(int descriptor)
{
    if (descriptor >= 0)
        kernel_call(SYS_close, descriptor);
}

static inline void os_yield(void)
{
    kernel_call(SYS_sched_yield);
}

static inline void os_spin(void)
{
    __builtin_ia32_pause();
}

/* A function may use this many bytes below the stack pointer. */
#define RED_ZONE 128

static ALWAYS_INLINE uintptr_t os_stack_pointer(void)
{
    uintptr_t pointer;
    __asm__ volatile("mov %%rsp, %0" : "=r"(pointer));
    return pointer;
}

static inline bool os_thread_is_gone(pid_t pid, pid_t tid)
{
    return kernel_call(SYS_tgkill, pid, tid, 0) == -ESRCH;
}

/* The monotonic clock. */
nanoseconds os_now(void);
void os_sleep(nanoseconds duration);

/* Sleeps while `*word` is `expected`, at most until `deadline`, which may be FOREVER. May return early. */
void futex_wait(_Atomic uint32_t *word, uint32_t expected, nanoseconds deadline);
void futex_wake_all(_Atomic uint32_t *word);

/* Advances a counter that others sleep on. */
static inline void futex_bump(_Atomic uint32_t *word)
{
    atomic_fetch_add(word, 1);
    futex_wake_all(word);
}

#endif
