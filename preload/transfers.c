/* Shims for calls that hand the program's pointers to the kernel, or get them back. See core/kernel_roots.h. */
#include "core/collector.h"
#include "core/guard.h"
#include "core/kernel_roots.h"
#include "core/os/filter.h"
#include "preload/shim.h"

#include <signal.h>
#include <sys/epoll.h>
#include <sys/socket.h>
#include <sys/stat.h>

/* No pipe holds more unless the program asks, and a longer transfer is bulk data. */
#define LONGEST_MESSAGE (64 * KIB)
#define PIECE_BYTES 128

enum direction { INTO_KERNEL, OUT_OF_KERNEL };

/* What is written to a file or device is filed away, and nothing would ever unpin it. */
static bool is_channel(long descriptor)
{
    struct stat status = {0};
    return descriptor < 0 || kernel_call(SYS_fstat, descriptor, &status) != 0 ||
           !(S_ISREG(status.st_mode) || S_ISCHR(status.st_mode) || S_ISBLK(status.st_mode));
}

/* Only whole, untagged pointers count. With tags, one in every few megabytes of random data would pass. */
static void account(long descriptor, struct range bytes, enum direction direction)
{
    static _Atomic filter_kernel kernel;
    if (range_bytes(bytes) < sizeof(uintptr_t) || !load_relaxed(&heap.size) || !collector_is_reclaiming())
        return;
    if (!load_relaxed(&kernel))
        store_relaxed(&kernel, filter_choose());
    const struct filter filter = filter_up_to(heap_range().end - 1);
    const uintptr_t end = min_of(bytes.end, bytes.start + LONGEST_MESSAGE);
    for (uintptr_t at = bytes.start; at + sizeof at <= end; at += PIECE_BYTES) {
        uintptr_t found[PIECE_BYTES];
        const struct range piece = {at, min_of(at + PIECE_BYTES + ADDRESS_BYTES - 1, end)};
        if (!load_relaxed(&kernel)(filter, &piece, 1, found))
            continue;
        for (uintptr_t place = at; place < at + PIECE_BYTES && place + sizeof place <= end; place++) {
            uintptr_t value;
            __builtin_memcpy(&value, (const void *)place, sizeof value);
            if (!span_at(range_bytes(bytes) == sizeof value ? value & ADDRESS_MASK : value))
                continue;
            if (!is_channel(descriptor))
                return;
            descriptor = -1;
            (direction == INTO_KERNEL ? kernel_roots_pin : kernel_roots_unpin)(value);
        }
    }
}

static void account_vector(long descriptor, const struct iovec *vector, long bytes, enum direction direction)
{
    for (size_t left = bytes > 0 ? min_of((size_t)bytes, LONGEST_MESSAGE) : 0; left; vector++) {
        const size_t part = min_of(vector->iov_len, left);
        account(descriptor, range_of((uintptr_t)vector->iov_base, part), direction);
        left -= part;
    }
}

/* The program is owed EFAULT for a bad buffer, so one is read before the call only if it cannot be bad. */
static bool surely_readable(struct range bytes)
{
    const uintptr_t here = (uintptr_t)__builtin_frame_address(0);
    if (bytes.start >= here && bytes.end > bytes.start && bytes.end <= align_up(here, PAGE_BYTES))
        return true;
    const struct thread *self = this_thread.record;
    if (self && range_has(self->stack, here) && bytes.start >= here && range_has(self->stack, bytes.end - 1))
        return true;
    const struct span *span = span_at(bytes.start);
    return span && span == span_at(bytes.end - 1) && !(guard_generation() && heap_is_guarded(bytes));
}

/* Pinning first is better where it is possible: a reader that comes between the call and the pin leaves it in for good.
 */
long shim_kind_sends(const struct shimmed_call *call)
{
    const long descriptor = call->argument[0];
    const struct range bytes =
        range_of((uintptr_t)call->argument[1], min_of((size_t)call->argument[2], LONGEST_MESSAGE));
    const bool early = range_bytes(bytes) && surely_readable(bytes);
    if (early)
        account(descriptor, bytes, INTO_KERNEL);
    const long sent = call_dormant(call);
    const uintptr_t sent_end = bytes.start + min_of(sent > 0 ? (size_t)sent : 0, range_bytes(bytes));
    if (!early)
        account(descriptor, (struct range){bytes.start, sent_end}, INTO_KERNEL);
    else if (kernel_roots_any_pinned())
        account(descriptor, (struct range){sent_end, bytes.end}, OUT_OF_KERNEL);
    return sent;
}

long shim_kind_sends_vector(const struct shimmed_call *call)
{
    const long sent = call_dormant(call);
    account_vector(call->argument[0], (const struct iovec *)call->argument[1], sent, INTO_KERNEL);
    return sent;
}

long shim_kind_sends_message(const struct shimmed_call *call)
{
    const long sent = call_dormant(call);
    if (sent > 0)
        account_vector(call->argument[0], ((const struct msghdr *)call->argument[1])->msg_iov, sent, INTO_KERNEL);
    return sent;
}

long shim_kind_sends_to_queue(const struct shimmed_call *call)
{
    const long result = call_dormant(call);
    if ((int)result == 0)
        account(-1, range_of((uintptr_t)call->argument[1], (size_t)call->argument[2]), INTO_KERNEL);
    return result;
}

long shim_kind_sends_typed(const struct shimmed_call *call)
{
    const long result = call_dormant(call);
    if ((int)result == 0)
        account(-1, range_of((uintptr_t)call->argument[1] + sizeof(long), (size_t)call->argument[2]), INTO_KERNEL);
    return result;
}

long shim_kind_reads(const struct shimmed_call *call)
{
    const long got = call_dormant(call);
    if (got > 0 && kernel_roots_any_pinned())
        account(call->argument[0], range_of((uintptr_t)call->argument[1], (size_t)got), OUT_OF_KERNEL);
    return got;
}

long shim_kind_reads_vector(const struct shimmed_call *call)
{
    const long got = call_dormant(call);
    if (kernel_roots_any_pinned())
        account_vector(call->argument[0], (const struct iovec *)call->argument[1], got, OUT_OF_KERNEL);
    return got;
}

/* A peek leaves the data in the kernel, and with MSG_TRUNC the result is not what was stored. */
static bool consumes(long flags)
{
    return !(flags & (MSG_PEEK | MSG_TRUNC));
}

long shim_kind_receives(const struct shimmed_call *call)
{
    return consumes(call->argument[3]) ? shim_kind_reads(call) : call_dormant(call);
}

long shim_kind_receives_message(const struct shimmed_call *call)
{
    const long got = call_dormant(call);
    if (got > 0 && consumes(call->argument[2]) && kernel_roots_any_pinned())
        account_vector(call->argument[0], ((const struct msghdr *)call->argument[1])->msg_iov, got, OUT_OF_KERNEL);
    return got;
}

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

long shim_kind_passes_event(const struct shimmed_call *call)
{
    const struct sigevent *event = (const struct sigevent *)call->argument[1];
    const long result = call_awake(call);
    if ((int)result == 0 && event && event->sigev_notify != SIGEV_NONE)
        kernel_roots_pin((uintptr_t)event->sigev_value.sival_ptr);
    return result;
}

long shim_kind_opens_ring(const struct shimmed_call *call)
{
    const long result = call_awake(call);
    if (result >= 0)
        kernel_roots_give_up();
    return result;
}
