/* Threads. The collector finds every thread and stack by itself, so registration only has to answer as libgc's does. */
#include "compat/libgc/frontend/libgc.h"

#include <dlfcn.h>
#include <errno.h>
#include <pthread.h>
#include <signal.h>

#define NO_SIGNAL (-1)

struct stack_base {
    void *cold_end;
};

struct launch {
    void *(*start)(void *);
    void *argument;
};

static __thread bool registered;
/* As the program has set it. Whatever stack a thread is found on is scanned to its end. */
static __thread void *stack_bottom;

EXPORT char *GC_stackbottom;

void libgc_register_first_thread(void)
{
    registered = true;
}

API(int, GC_register_my_thread, (const struct stack_base *base))
{
    (void)base;
    const bool already = registered;
    registered = true;
    bridge.enter_thread();
    return already ? GC_RESULT_DUPLICATE : GC_RESULT_SUCCESS;
}

API(int, GC_unregister_my_thread, (void))
{
    registered = false;
    return GC_RESULT_SUCCESS;
}

API(int, GC_thread_is_registered, (void))
{
    return registered;
}

API(int, GC_get_stack_base, (struct stack_base * base))
{
    pthread_attr_t attributes;
    if (pthread_getattr_np(pthread_self(), &attributes) != 0)
        return GC_RESULT_UNIMPLEMENTED;
    void *lowest;
    size_t bytes;
    pthread_attr_getstack(&attributes, &lowest, &bytes);
    pthread_attr_destroy(&attributes);
    base->cold_end = (char *)lowest + bytes;
    return GC_RESULT_SUCCESS;
}

API(void *, GC_get_my_stackbottom, (struct stack_base * base))
{
    base->cold_end = stack_bottom;
    if (!stack_bottom && GC_get_stack_base(base) != GC_RESULT_SUCCESS)
        libgc_stop(__func__, "cannot find the thread's stack");
    return (void *)&stack_bottom;
}

API(void, GC_set_stackbottom, (void **thread, const struct stack_base *base))
{
    *(thread ? thread : &stack_bottom) = base->cold_end;
}

API(void *, GC_call_with_stack_base, (void *(*function)(struct stack_base *, void *), void *data))
{
    struct stack_base base = {&base};
    void *result = function(&base, data);
    keep_visible((uintptr_t)&base);
    return result;
}

/* A thread that blocks is not disturbed in any case. */
API(void *, GC_do_blocking, (void *(*function)(void *), void *data))
{
    return function(data);
}
ALSO(GC_call_with_gc_active, GC_do_blocking);

static void *start_thread(void *object)
{
    GC_register_my_thread(NULL);
    const struct launch launch = *(const struct launch *)object;
    bridge.free(object, "GC_pthread_create");
    return launch.start(launch.argument);
}

API(int, GC_pthread_create,
    (pthread_t * thread, const pthread_attr_t *attributes, void *(*start)(void *), void *argument))
{
    struct launch *launch = bridge.allocate(GC_KIND_UNCOLLECTABLE, sizeof *launch, 0);
    if (!launch)
        return EAGAIN;
    *launch = (struct launch){start, argument};
    const int error = pthread_create(thread, attributes, start_thread, launch);
    if (error)
        bridge.free(launch, __func__);
    return error;
}

API(int, GC_pthread_join, (pthread_t thread, void **result))
{
    return pthread_join(thread, result);
}

API(int, GC_pthread_detach, (pthread_t thread))
{
    return pthread_detach(thread);
}

API(int, GC_pthread_cancel, (pthread_t thread))
{
    return pthread_cancel(thread);
}

API(void, GC_pthread_exit, (void *result))
{
    pthread_exit(result);
}

API(int, GC_pthread_sigmask, (int how, const sigset_t *set, sigset_t *old))
{
    return pthread_sigmask(how, set, old);
}

API(void *, GC_dlopen, (const char *path, int flags))
{
    return dlopen(path, flags);
}

/* The collector uses no signal that a program can. */
API(int, GC_get_suspend_signal, (void))
{
    return NO_SIGNAL;
}
ALSO(GC_get_thr_restart_signal, GC_get_suspend_signal);
