/* Shims for calls that leave a value with the kernel, to come back with an event. See core/trace/kernel_roots.h. */
#include "core/heap/reclaiming.h"
#include "core/threads/collector_thread.h"
#include "core/trace/kernel_roots.h"
#include "core/trace/readable.h"
#include "core/trace/requests.h"
#include "preload/shims/kinds.h"

#include <aio.h>
#include <fcntl.h>
#include <netdb.h>
#include <signal.h>
#include <sys/epoll.h>

long shim_kind_watches(const struct shimmed_call *call)
{
    const long result = call_awake(call);
    if ((int)result == 0 && (int)call->argument[1] != EPOLL_CTL_DEL)
        kernel_roots_note(((const struct epoll_event *)call->argument[3])->data.u64);
    return result;
}

long shim_kind_passes_value(const struct shimmed_call *call)
{
    kernel_roots_pin((uintptr_t)call->argument[2]);
    return call_awake(call);
}

static long pass_information(const struct shimmed_call *call, const siginfo_t *information)
{
    const long result = call_awake(call);
    if ((int)result == 0 && information)
        kernel_roots_pin((uintptr_t)information->si_value.sival_ptr);
    return result;
}

long shim_kind_passes_information(const struct shimmed_call *call)
{
    return pass_information(call, (const siginfo_t *)call->argument[2]);
}

long shim_kind_passes_thread_information(const struct shimmed_call *call)
{
    return pass_information(call, (const siginfo_t *)call->argument[3]);
}

long shim_kind_passes_event(const struct shimmed_call *call)
{
    const struct sigevent *event = (const struct sigevent *)call->argument[1];
    const long result = call_awake(call);
    if ((int)result == 0 && event && event->sigev_notify != SIGEV_NONE)
        kernel_roots_pin((uintptr_t)event->sigev_value.sival_ptr);
    return result;
}

long shim_kind_watches_queue(const struct shimmed_call *call)
{
    if (!this_thread.shared)
        collector_spare_queues();
    const struct sigevent *event = (const struct sigevent *)call->argument[1];
    if (event && event->sigev_notify == SIGEV_THREAD && event->sigev_notify_attributes)
        reclaiming_stop("the program gave mq_notify thread attributes, which glibc hides in the kernel");
    return shim_kind_passes_event(call);
}

long shim_kind_opens_ring(const struct shimmed_call *call)
{
    const long result = call_awake(call);
    if (result >= 0)
        kernel_roots_note_ring();
    return result;
}

static bool is_readable(const void *start, size_t bytes)
{
    return readable_check(range_of((uintptr_t)start, bytes));
}

/* Pins come first, since another thread may have the event, and free the request, before the call returns. */
long shim_kind_submits(const struct shimmed_call *call)
{
    const struct iocb *const *controls = (const struct iocb *const *)call->argument[2];
    long pinned = 0;
    while (reclaiming_is_on() && pinned < call->argument[1] && is_readable(&controls[pinned], sizeof(uintptr_t)) &&
           is_readable(controls[pinned], sizeof **controls))
        requests_pin(controls[pinned++]);
    const long submitted = call_dormant(call);
    for (long i = submitted > 0 ? submitted : 0; i < pinned; i++)
        requests_release((uintptr_t)controls[i], controls[i]->aio_data);
    return submitted;
}

long shim_kind_completes(const struct shimmed_call *call)
{
    const struct io_event *events = (const struct io_event *)call->argument[3];
    const long count = call_dormant(call);
    for (long i = 0; i < count; i++)
        requests_release(events[i].obj, events[i].data);
    return count;
}

long shim_kind_registers(const struct shimmed_call *call)
{
    const long result = call_dormant(call);
    if (result >= 0 && reclaiming_is_on())
        requests_note_registration(call->argument, result);
    return result;
}

/* libc keeps a request in memory until it is done, and then queues its signal past the shims. A value for a new thread
 * never leaves memory. This comes before the call, because the request may be done and freed by the time that returns.
 */
static void pin_completion(const struct sigevent *event)
{
    if (event && event->sigev_notify == SIGEV_SIGNAL && event->sigev_signo)
        kernel_roots_pin((uintptr_t)event->sigev_value.sival_ptr);
}

_Static_assert(offsetof(struct aiocb, aio_sigevent) == offsetof(struct aiocb64, aio_sigevent),
               "the 64-bit forms share the shims");

long shim_kind_requests(const struct shimmed_call *call)
{
    pin_completion(&((const struct aiocb *)call->argument[0])->aio_sigevent);
    return call_awake(call);
}

long shim_kind_requests_sync(const struct shimmed_call *call)
{
    const int operation = (int)call->argument[0];
    if (operation == O_SYNC || operation == O_DSYNC)
        pin_completion(&((const struct aiocb *)call->argument[1])->aio_sigevent);
    return call_awake(call);
}

long shim_kind_requests_list(const struct shimmed_call *call)
{
    const int mode = (int)call->argument[0], count = (int)call->argument[2];
    const struct aiocb *const *requests = (const struct aiocb *const *)call->argument[1];
    for (int i = 0; i < count && (mode == LIO_WAIT || mode == LIO_NOWAIT); i++)
        if (requests[i] && requests[i]->aio_lio_opcode != LIO_NOP)
            pin_completion(&requests[i]->aio_sigevent);
    if (mode == LIO_NOWAIT)
        pin_completion((const struct sigevent *)call->argument[3]);
    return call_awake(call);
}

long shim_kind_requests_names(const struct shimmed_call *call)
{
    if ((int)call->argument[0] == GAI_NOWAIT)
        pin_completion((const struct sigevent *)call->argument[3]);
    return call_awake(call);
}
