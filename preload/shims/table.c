/* Turns functions.h into functions, and into the dispatch of syscall(). */
#include "preload/shims/kinds.h"
#include "preload/shims/offsets.h"

#include <sched.h>
#include <stdarg.h>

#ifndef SYS_futex_waitv
#define SYS_futex_waitv 449
#endif

_Static_assert(offsetof(struct this_thread, shared) == THIS_THREAD_SHARED &&
                   offsetof(struct this_thread, vforked) == THIS_THREAD_SHARED + 1 &&
                   offsetof(struct window, prefix) == WINDOW_PREFIX,
               "entry.S relies on these");

static ALWAYS_INLINE long shim_kind_blocks(const struct shimmed_call *call)
{
    return call_dormant(call);
}

/* Locks are too hot for two more atomic operations, so these look at glibc's lock word first. A thread that blocks
 * after all is reached by the signal. */
static ALWAYS_INLINE long call_dormant_if(bool taken, const struct shimmed_call *call)
{
    return unlikely(taken) ? call_dormant(call) : call_awake(call);
}

static ALWAYS_INLINE long shim_kind_locks(const struct shimmed_call *call)
{
    const pthread_mutex_t *mutex = (const pthread_mutex_t *)call->argument[0];
    return call_dormant_if(__atomic_load_n(&mutex->__data.__lock, __ATOMIC_RELAXED), call);
}

/* An rwlock's word has this bit for a writer, and counts readers above it. */
#define RWLOCK_WRITER 2U

static ALWAYS_INLINE unsigned rwlock_word(const struct shimmed_call *call)
{
    return __atomic_load_n(&((const pthread_rwlock_t *)call->argument[0])->__data.__readers, __ATOMIC_RELAXED);
}

static ALWAYS_INLINE long shim_kind_locks_shared(const struct shimmed_call *call)
{
    return call_dormant_if(rwlock_word(call) & RWLOCK_WRITER, call);
}

static ALWAYS_INLINE long shim_kind_locks_exclusive(const struct shimmed_call *call)
{
    return call_dormant_if(rwlock_word(call) >= RWLOCK_WRITER, call);
}

static long with_errno(long result)
{
    const long highest_errno = 4095;
    return result >= 0 || result < -highest_errno ? result : shim_fail((int)-result);
}

#define BOTH(kind, name) CALL(kind, name) KERNEL(kind, name)

#define CALL(kind, name)                          \
    WORD_SHIM(name)                               \
    {                                             \
        return shim_kind_##kind(THIS_CALL(name)); \
    }
#define KERNEL(kind, name)                                                 \
    static long raw_##name(long a, long b, long c, long d, long e, long f) \
    {                                                                      \
        return with_errno(kernel_call6(SYS_##name, a, b, c, d, e, f));     \
    }
#include "preload/shims/functions.h"
#undef CALL
#undef KERNEL

/* A clone that makes a process is a fork. One that shares memory cannot return into this function, so it is not our
 * case. */
static long raw_clone(long a, long b, long c, long d, long e, long f)
{
    return with_errno(kernel_call6(SYS_clone, a, b, c, d, e, f));
}

/* Variadic, because a named seventh argument would be ours to overwrite, and the caller may not have passed one. */
EXPORT long shim_syscall(long number, ...) __asm__("syscall");
long shim_syscall(long number, ...)
{
    va_list arguments;
    va_start(arguments, number);
    const long a = va_arg(arguments, long), b = va_arg(arguments, long), c = va_arg(arguments, long);
    const long d = va_arg(arguments, long), e = va_arg(arguments, long), f = va_arg(arguments, long);
    va_end(arguments);
    switch (number) {
#define CALL(kind, name)
#define KERNEL(kind, name) \
    case SYS_##name:       \
        return shim_kind_##kind(&(const struct shimmed_call){raw_##name, {a, b, c, d, e, f}});
#include "preload/shims/functions.h"
    case SYS_clone:
        if (!(a & CLONE_VM))
            return shim_kind_forks(&(const struct shimmed_call){raw_clone, {a, b, c, d, e, f}});
        /* fall through */
    default:
        return with_errno(kernel_call6(number, a, b, c, d, e, f));
    }
}
