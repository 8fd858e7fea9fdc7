/* Threads. They share the globals and every object. */
#include "scheme.h"

#include <pthread.h>

typedef struct thread {
    value passed; /* its procedure, and then its result */
    rtgc_finalization *detacher;
    pthread_t handle;
    bool succeeded;
} thread;
RTGC_TYPE(thread_type, thread, passed, detacher);

static void *run_thread(void *argument)
{
    thread *self = argument;
    struct machine machine;
    machine_start(&machine);
    self->succeeded = machine_try(&machine, self->passed, &self->passed);
    machine_stop(&machine);
    return NULL;
}

/* For a thread that nobody can join any more. */
static void detach(void *object, void *unused)
{
    (void)unused;
    pthread_detach(((thread *)object)->handle);
}

static value spawn(struct machine *machine, const value *arguments)
{
    object_of(machine, arguments[0], PROCEDURE);
    thread *made = allocated(RTGC_NEW(thread_type));
    rtgc_store(made, passed, arguments[0]);
    if (pthread_create(&made->handle, NULL, run_thread, made) != 0)
        fail(machine, "the thread cannot start");
    rtgc_store(made, detacher, allocated(rtgc_finalizer_register(made, detach, NULL, NULL)));
    return box(made, THREAD);
}

static value join(struct machine *machine, const value *arguments)
{
    thread *joined = object_of(machine, arguments[0], THREAD);
    if (!rtgc_finalizer_cancel(joined->detacher) || pthread_join(joined->handle, NULL) != 0)
        fail(machine, "the thread cannot be joined");
    if (!joined->succeeded)
        raise_error(machine, joined->passed);
    return joined->passed;
}

void define_thread_primitives(void)
{
    define_primitive("spawn", 1, spawn);
    define_primitive("join", 1, join);
}
