/* Shims for calls that hand the program's bytes to the kernel, or get them back. See core/trace/kernel_roots.h. */
#include "core/heap/reclaiming.h"
#include "core/os/filter.h"
#include "core/trace/kernel_roots.h"
#include "core/trace/readable.h"
#include "preload/shims/kinds.h"

#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/msg.h>
#include <sys/socket.h>
#include <sys/stat.h>

/* No pipe holds more unless the program asks, and a longer transfer is bulk data. */
#define LONGEST_MESSAGE (64 * KIB)
/* Tags count only in a message this short: with them, one place in every few megabytes of random data would pass. */
#define SHORT_MESSAGE 256
#define PIECE_BYTES 128

enum direction { INTO_KERNEL, OUT_OF_KERNEL };
enum destination { TO_SOCKET, TO_ANYTHING };

/* What is written to a file or device is filed away, and nothing would ever unpin it. */
static bool is_channel(long descriptor)
{
    struct stat status = {0};
    return descriptor < 0 || kernel_call(SYS_fstat, descriptor, &status) != 0 ||
           !(S_ISREG(status.st_mode) || S_ISCHR(status.st_mode) || S_ISBLK(status.st_mode));
}

static bool is_accounting(void)
{
    return load_relaxed(&heap.size) && reclaiming_is_on();
}

static void account(long descriptor, struct range bytes, enum direction direction)
{
    static _Atomic filter_kernel kernel;
    if (range_bytes(bytes) < sizeof(uintptr_t) || !is_accounting())
        return;
    if (!load_relaxed(&kernel))
        store_relaxed(&kernel, filter_choose());
    const struct filter filter = filter_up_to(heap_range().end - 1);
    const uintptr_t end = min_of(bytes.end, bytes.start + LONGEST_MESSAGE);
    const bool may_be_tagged = direction == OUT_OF_KERNEL || range_bytes(bytes) <= SHORT_MESSAGE;
    for (uintptr_t at = bytes.start; at + sizeof at <= end; at += PIECE_BYTES) {
        uintptr_t found[PIECE_BYTES];
        const struct range piece = {at, min_of(at + PIECE_BYTES + ADDRESS_BYTES - 1, end)};
        if (!load_relaxed(&kernel)(filter, &piece, 1, found))
            continue;
        for (uintptr_t place = at; place < at + PIECE_BYTES && place + sizeof place <= end; place++) {
            uintptr_t value;
            __builtin_memcpy(&value, (const void *)place, sizeof value);
            if (!span_at(may_be_tagged ? value & ADDRESS_MASK : value))
                continue;
            if (!is_channel(descriptor))
                return;
            descriptor = -1;
            (direction == INTO_KERNEL ? kernel_roots_pin : kernel_roots_unpin)(value);
        }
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

static bool is_in_live_frames(struct range bytes)
{
    const uintptr_t here = (uintptr_t)__builtin_frame_address(0);
    const struct thread *self = this_thread.record;
    return self && range_has(self->call_stack, here) && bytes.start >= here && bytes.end <= self->call_stack.end;
}

/* A file or device may report bytes as written that it never read, as /dev/null does, so success does not show that
 * they are readable. False only if the descriptor is no channel. The kernel is asked only about pages that are new. */
static bool may_read_written(long descriptor, struct range bytes)
{
    if (!range_bytes(bytes) || surely_readable(bytes) || is_in_live_frames(bytes) || readable_is_known(bytes))
        return true;
    if (!is_channel(descriptor)) {
        readable_probe(bytes);
        return false;
    }
    readable_note(bytes);
    return true;
}

static bool may_read_written_vector(long descriptor, const struct iovec *vector, long bytes)
{
    for (size_t left = min_of((size_t)bytes, LONGEST_MESSAGE); left; vector++) {
        const size_t part = min_of(vector->iov_len, left);
        if (!may_read_written(descriptor, range_of((uintptr_t)vector->iov_base, part)))
            return false;
        left -= part;
    }
    return true;
}

/* Is a transfer of this length worth a look at its bytes? */
static bool may_hold_pointer(long bytes)
{
    return bytes >= (long)sizeof(uintptr_t) && is_accounting();
}

/* Small parts are joined, since a pointer may straddle them. */
static void account_vector(long descriptor, const struct iovec *vector, long bytes, enum direction direction)
{
    uint8_t joined[SHORT_MESSAGE];
    size_t waiting = 0;
    for (size_t left = bytes > 0 ? min_of((size_t)bytes, LONGEST_MESSAGE) : 0; left; vector++) {
        const size_t part = min_of(vector->iov_len, left);
        left -= part;
        if (waiting + part > sizeof joined) {
            account(descriptor, range_of((uintptr_t)joined, waiting), direction);
            waiting = 0;
        }
        if (part > sizeof joined) {
            account(descriptor, range_of((uintptr_t)vector->iov_base, part), direction);
        } else if (part) {
            memcpy(joined + waiting, vector->iov_base, part);
            waiting += part;
        }
    }
    account(descriptor, range_of((uintptr_t)joined, waiting), direction);
}

static void account_messages(const struct shimmed_call *call, int count, enum direction direction)
{
    const struct mmsghdr *messages = (const struct mmsghdr *)call->argument[1];
    for (int i = 0; i < count; i++)
        account_vector(call->argument[0], messages[i].msg_hdr.msg_iov, messages[i].msg_len, direction);
}

/* stdio makes its own system calls, so its data is counted as it enters and leaves the stream. */
static void account_buffered(const struct shimmed_call *call, long items, enum direction direction)
{
    const size_t bytes = (size_t)call->argument[1] * (size_t)items;
    if (bytes < sizeof(uintptr_t) || bytes > SHORT_MESSAGE)
        return;
    const int descriptor = ((const FILE *)call->argument[3])->_fileno;
    const struct range buffer = range_of((uintptr_t)call->argument[0], bytes);
    if (descriptor >= 0 && is_accounting() && (direction == OUT_OF_KERNEL || may_read_written(descriptor, buffer)))
        account(descriptor, buffer, direction);
}

/* Pinning first is better where it is possible: a reader that comes between the call and the pin leaves it in for good.
 */
static long send_bytes(const struct shimmed_call *call, enum destination destination)
{
    const long descriptor = call->argument[0];
    const struct range bytes =
        range_of((uintptr_t)call->argument[1], min_of((size_t)call->argument[2], LONGEST_MESSAGE));
    const bool early = range_bytes(bytes) && surely_readable(bytes);
    if (early)
        account(descriptor, bytes, INTO_KERNEL);
    const long sent = call_dormant(call);
    const uintptr_t sent_end = bytes.start + min_of(sent > 0 ? (size_t)sent : 0, range_bytes(bytes));
    const struct range taken = {bytes.start, sent_end};
    if (!early && may_hold_pointer(sent) && (destination == TO_SOCKET || may_read_written(descriptor, taken)))
        account(descriptor, taken, INTO_KERNEL);
    else if (early && kernel_roots_any_pinned())
        account(descriptor, (struct range){sent_end, bytes.end}, OUT_OF_KERNEL);
    return sent;
}

long shim_kind_sends(const struct shimmed_call *call)
{
    return send_bytes(call, TO_SOCKET);
}

long shim_kind_writes(const struct shimmed_call *call)
{
    return send_bytes(call, TO_ANYTHING);
}

long shim_kind_writes_vector(const struct shimmed_call *call)
{
    const struct iovec *vector = (const struct iovec *)call->argument[1];
    const long sent = call_dormant(call);
    if (may_hold_pointer(sent) && may_read_written_vector(call->argument[0], vector, sent))
        account_vector(call->argument[0], vector, sent, INTO_KERNEL);
    return sent;
}

/* By their starts, so that a buffer which is lent piece by piece takes one entry. */
static void pin_blocks(const struct iovec *vector, size_t bytes)
{
    for (; bytes; vector++) {
        const struct cell cell = cell_at((uintptr_t)vector->iov_base);
        if (cell.span && vector->iov_len)
            kernel_roots_pin(cell_range(cell).start);
        bytes -= min_of(vector->iov_len, bytes);
    }
}

/* vmsplice copies out of a pipe, but into one it puts the pages themselves. They may be spliced onward from there, so
 * nothing tells when the kernel has done with them. */
long shim_kind_lends_pages(const struct shimmed_call *call)
{
    const struct iovec *vector = (const struct iovec *)call->argument[1];
    const long moved = call_dormant(call);
    if (moved <= 0 || !is_accounting())
        return moved;
    const bool reads = (kernel_call(SYS_fcntl, call->argument[0], F_GETFL) & O_ACCMODE) == O_RDONLY;
    if (!reads)
        pin_blocks(vector, (size_t)moved);
    account_vector(-1, vector, moved, reads ? OUT_OF_KERNEL : INTO_KERNEL);
    return moved;
}

long shim_kind_sends_message(const struct shimmed_call *call)
{
    const long sent = call_dormant(call);
    if (sent > 0)
        account_vector(call->argument[0], ((const struct msghdr *)call->argument[1])->msg_iov, sent, INTO_KERNEL);
    return sent;
}

long shim_kind_sends_messages(const struct shimmed_call *call)
{
    const long sent = call_dormant(call);
    account_messages(call, (int)sent, INTO_KERNEL);
    return sent;
}

long shim_kind_sends_count(const struct shimmed_call *call)
{
    kernel_roots_pin((uintptr_t)call->argument[1]);
    return call_dormant(call);
}

long shim_kind_sends_buffered(const struct shimmed_call *call)
{
    const long items = call_awake(call);
    account_buffered(call, items, INTO_KERNEL);
    return items;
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

long shim_kind_reads_queue(const struct shimmed_call *call)
{
    const long got = call_dormant(call);
    if (got > 0 && kernel_roots_any_pinned())
        account(-1, range_of((uintptr_t)call->argument[1], (size_t)got), OUT_OF_KERNEL);
    return got;
}

long shim_kind_reads_typed(const struct shimmed_call *call)
{
    const long got = call_dormant(call);
    if (got > 0 && !(call->argument[4] & MSG_COPY) && kernel_roots_any_pinned())
        account(-1, range_of((uintptr_t)call->argument[1] + sizeof(long), (size_t)got), OUT_OF_KERNEL);
    return got;
}

long shim_kind_reads_count(const struct shimmed_call *call)
{
    const long result = call_dormant(call);
    if ((int)result == 0 && kernel_roots_any_pinned())
        kernel_roots_unpin(*(const uint64_t *)call->argument[1]);
    return result;
}

long shim_kind_reads_buffered(const struct shimmed_call *call)
{
    const long items = call_awake(call);
    if (kernel_roots_any_pinned())
        account_buffered(call, items, OUT_OF_KERNEL);
    return items;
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

long shim_kind_receives_messages(const struct shimmed_call *call)
{
    const long got = call_dormant(call);
    if (consumes(call->argument[3]) && kernel_roots_any_pinned())
        account_messages(call, (int)got, OUT_OF_KERNEL);
    return got;
}
