#include "core/signals/restart.h"

#include "core/os/task.h"
#include "core/os/vetting.h"
#include "core/signals/our_signal.h"

#include <linux/aio_abi.h>
#include <linux/io_uring.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/uio.h>
#include <time.h>

#define EPOLL_PWAIT2_CALL 441
#define FUTEX_WAITV_CALL 449
#define FUTEX_WAIT_CALL 455
/* IORING_ENTER_EXT_ARG_REG: the last arguments name a place in memory that the ring has registered. */
#define RING_ARGUMENT_IS_REGISTERED 0x40
/* With these, a stream is sent in two calls as it is in one. */
#define PLAIN_SEND_FLAGS (MSG_NOSIGNAL | MSG_MORE | MSG_DONTROUTE | MSG_CONFIRM)

/* In restart_entry.S. */
long restart_attempt(const struct system_call *call, const _Atomic unsigned *signals, unsigned expected);
INTERNAL const char restart_window[], restart_window_end[], restart_skip[];

struct finish {
    struct restart *restart;
    struct system_call call; /* as the program made it */
    uint64_t programs_mask;
    unsigned interruptions, signals; /* as they were at the start, and after the last attempt */
    bool disturbed;                  /* a signal came during the last attempt */
};

/* The buffers of a call that goes on until it has moved them all. */
struct transfer {
    const struct iovec *vector;
    size_t count;
    long flags;
    struct iovec single;
};

static bool moves_all(const struct system_call *call)
{
    const long number = call->number;
    return number == SYS_write || number == SYS_writev || number == SYS_sendto || number == SYS_sendmsg ||
           (number == SYS_recvfrom && call->argument[3] & MSG_WAITALL);
}

static bool gathers_events(const struct system_call *call)
{
    return call->number == SYS_io_getevents || call->number == SYS_io_pgetevents;
}

static bool is_understood(const struct system_call *call)
{
    const long *a = call->argument;
    switch (call->number) {
    case SYS_sendto:
        return !((int)a[3] & ~PLAIN_SEND_FLAGS);
    case SYS_sendmsg:
        return !((int)a[2] & ~PLAIN_SEND_FLAGS);
    case SYS_recvfrom:
        return !(a[3] & MSG_WAITALL) || ((int)a[3] & ~MSG_NOSIGNAL) == MSG_WAITALL;
    case SYS_recvmsg:
        return !(a[2] & MSG_WAITALL);
    case SYS_recvmmsg:
        return !(a[3] & MSG_WAITALL) && ((unsigned)a[2] == 1 || a[3] & MSG_WAITFORONE);
        // clang-format off
    case SYS_read: case SYS_readv: case SYS_pread64: case SYS_preadv: case SYS_preadv2: case SYS_write: case SYS_writev:
    case SYS_accept: case SYS_accept4: case SYS_connect: case SYS_tee: case SYS_syslog:
    case SYS_poll: case SYS_ppoll: case SYS_select: case SYS_pselect6:
    case SYS_epoll_wait: case SYS_epoll_pwait: case EPOLL_PWAIT2_CALL:
    case SYS_io_getevents: case SYS_io_pgetevents: case SYS_io_uring_enter:
    case SYS_nanosleep: case SYS_clock_nanosleep: case SYS_restart_syscall:
    case SYS_futex: case FUTEX_WAITV_CALL: case FUTEX_WAIT_CALL:
    case SYS_pause: case SYS_rt_sigsuspend: case SYS_rt_sigtimedwait: case SYS_wait4: case SYS_waitid:
    case SYS_semop: case SYS_semtimedop: case SYS_msgrcv: case SYS_msgsnd:
    case SYS_mq_timedreceive: case SYS_mq_timedsend:
    case NO_CALL: case SYS_open: case SYS_openat: case SYS_openat2: case SYS_creat: case SYS_flock: case SYS_fcntl:
        // clang-format on
        return true;
    default:
        return false;
    }
}

/* Some calls are finished with others, which a filter may refuse. The kernel itself finds fault with the arguments. */
bool restart_can_finish(const struct blocked_call *seen)
{
    if (!is_understood(&seen->call))
        return false;
    if (moves_all(&seen->call))
        return kernel_try(SYS_getsockopt, -1, SOL_SOCKET, SO_TYPE) == -EBADF &&
               kernel_try(SYS_sendto, -1, NULL, 0, MSG_NOSIGNAL) == -EBADF;
    if (!seen->pc && seen->call.number == SYS_epoll_pwait) {
        const long result = kernel_try(SYS_epoll_pwait, -1);
        return result == -EBADF || result == -EINVAL;
    }
    return true;
}

/* Might the call have given this result, which is no error, because of a signal? */
static bool may_be_partial(const struct system_call *call, long result)
{
    const long *a = call->argument;
    /* This one reports what it has submitted, however its wait has ended. */
    if (call->number == SYS_io_uring_enter)
        return a[3] & (IORING_ENTER_GETEVENTS | IORING_ENTER_SQ_WAIT) && result == (uint32_t)a[1];
    return result > 0 && (gathers_events(call) ? result < a[1] : moves_all(call));
}

bool restart_is_due(const struct blocked_call *seen, const ucontext_t *context)
{
    const greg_t *r = context->uc_mcontext.gregs;
    const struct system_call call = blocked_call_in(seen, context);
    if (seen->pc && (seen->pc != (uintptr_t)r[REG_RIP] || seen->sp != (uintptr_t)r[REG_RSP] ||
                     memcmp(&call, &seen->call, sizeof call) != 0))
        return false;
    return call.number != NO_CALL && (r[REG_RAX] == -EINTR || may_be_partial(&call, r[REG_RAX]));
}

void restart_break(ucontext_t *context)
{
    greg_t *const pc = &context->uc_mcontext.gregs[REG_RIP];
    if (*pc >= (greg_t)restart_window && *pc < (greg_t)restart_window_end)
        *pc = (greg_t)restart_skip;
}

void restart_note_our_signal(struct restart *restart)
{
    atomic_fetch_add_explicit(&restart->signals, 1, memory_order_relaxed);
}

void restart_note_interruption(struct restart *restart)
{
    atomic_fetch_add_explicit(&restart->interruptions, 1, memory_order_relaxed);
    restart_note_our_signal(restart);
    /* The handler may block, or never return. If it does return, the call ends. */
    if (unlikely(load_relaxed(&restart->holds_cancellation))) {
        atomic_store(&restart->holds_cancellation, false);
        signal_mask(SIG_UNBLOCK, CANCEL_SIGNAL_BIT);
    }
}

/* It would have ended the call. The kernel reports only those that we are blocking. */
static bool handled_signal_is_waiting(uint64_t programs_mask)
{
    uint64_t pending = 0;
    kernel_call(SYS_rt_sigpending, &pending, sizeof pending);
    for (pending &= ~programs_mask & ~HANDSHAKE_SIGNAL_BIT; pending; pending &= pending - 1) {
        struct kernel_action action = {0};
        kernel_call(SYS_rt_sigaction, lowest_bit(pending) + 1, NULL, &action, sizeof action.mask);
        if (action_has_handler(&action))
            return true;
    }
    return false;
}

/* Gives EINTR without `disturbed` if a signal of the program's has come, or is waiting. */
static long attempt(struct finish *finish, const struct system_call *call)
{
    struct restart *restart = finish->restart;
    const unsigned before = finish->signals;
    const bool interrupted = atomic_load(&restart->interruptions) != finish->interruptions ||
                             handled_signal_is_waiting(finish->programs_mask);
    const long result = interrupted ? -EINTR : restart_attempt(call, &restart->signals, before);
    finish->signals = atomic_load(&restart->signals);
    finish->disturbed = !interrupted && finish->signals != before;
    return result;
}

static int socket_type(long descriptor)
{
    int type = 0;
    socklen_t length = sizeof type;
    kernel_try(SYS_getsockopt, descriptor, SOL_SOCKET, SO_TYPE, &type, &length);
    return type;
}

static void describe_transfer(const struct system_call *call, struct transfer *transfer)
{
    const long *a = call->argument;
    *transfer = (struct transfer){&transfer->single, 1, 0, {(void *)a[1], (size_t)a[2]}};
    if (call->number == SYS_writev) {
        transfer->vector = (const struct iovec *)a[1];
        transfer->count = (size_t)a[2];
    } else if (call->number == SYS_sendmsg) {
        transfer->vector = ((const struct msghdr *)a[1])->msg_iov;
        transfer->count = ((const struct msghdr *)a[1])->msg_iovlen;
        transfer->flags = a[2];
    } else if (call->number != SYS_write) {
        transfer->flags = a[3];
    }
}

/* What is left of the first buffer that `done` bytes do not cover. Empty if there is none. */
static struct range next_piece(const struct transfer *transfer, size_t done)
{
    for (size_t i = 0; i < transfer->count; done -= transfer->vector[i++].iov_len)
        if (done < transfer->vector[i].iov_len)
            return range_of((uintptr_t)transfer->vector[i].iov_base + done, transfer->vector[i].iov_len - done);
    return (struct range){0, 0};
}

static long finish_transfer(struct finish *finish, long done)
{
    const long descriptor = finish->call.argument[0];
    const int type = socket_type(descriptor);
    if (type && type != SOCK_STREAM)
        return done;
    struct transfer transfer;
    describe_transfer(&finish->call, &transfer);
    /* A socket raises SIGPIPE only for a call that has sent nothing. */
    const bool receives = finish->call.number == SYS_recvfrom;
    const long number = receives ? finish->call.number : type ? SYS_sendto : SYS_write;
    const long flags = transfer.flags | (receives ? 0 : MSG_NOSIGNAL);
    for (struct range piece; range_bytes(piece = next_piece(&transfer, (size_t)done));) {
        const long bytes = (long)range_bytes(piece);
        const long result =
            attempt(finish, &(struct system_call){number, {descriptor, (long)piece.start, bytes, flags}});
        done += result > 0 ? result : 0;
        if (result != bytes && !(finish->disturbed && (result > 0 || result == -EINTR)))
            break;
    }
    return done;
}

/* The kernel keeps the deadline of these until a handler returns. */
static bool has_kept_deadline(const struct system_call *call)
{
    return call->number == SYS_nanosleep || call->number == SYS_poll || call->number == SYS_futex ||
           (call->number == SYS_clock_nanosleep && !(call->argument[1] & TIMER_ABSTIME));
}

/* A signal mask, and the forms in which pselect6, io_pgetevents and io_uring_enter take it. */
struct call_mask {
    long address, bytes;
    long ring_timeout;
    uint64_t signals;
};

/* Puts a copy in place of the record that the argument points to. */
static long *copy_record(long *argument, struct call_mask *mask, size_t bytes)
{
    if (!*argument)
        return NULL;
    memcpy(mask, (const void *)*argument, bytes);
    *argument = (long)mask;
    return &mask->address;
}

/* Where the address of the call's own signal mask is. NULL if it can have none. */
static long *find_mask(struct system_call *call, struct call_mask *mask)
{
    long *a = call->argument;
    switch (call->number) {
    case SYS_rt_sigsuspend:
        return &a[0];
    case SYS_ppoll:
        return &a[3];
    case SYS_epoll_pwait:
    case EPOLL_PWAIT2_CALL:
        return &a[4];
    case SYS_pselect6:
    case SYS_io_pgetevents:
        return copy_record(&a[5], mask, offsetof(struct call_mask, ring_timeout));
    case SYS_io_uring_enter:
        if (!(a[3] & IORING_ENTER_GETEVENTS) || a[3] & RING_ARGUMENT_IS_REGISTERED)
            return NULL;
        return a[3] & IORING_ENTER_EXT_ARG ? copy_record(&a[4], mask, offsetof(struct call_mask, signals)) : &a[4];
    default:
        return NULL;
    }
}

/* Makes a call that brings a signal mask of its own hold cancellation back too. */
static void extend_mask(struct system_call *call, struct call_mask *mask)
{
    long *address = find_mask(call, mask);
    if (!address || !*address)
        return;
    memcpy(&mask->signals, (const void *)*address, sizeof mask->signals);
    mask->signals |= CANCEL_SIGNAL_BIT;
    *address = (long)&mask->signals;
}

static long finish_wait(struct finish *finish)
{
    const struct system_call *again = &finish->call;
    long result = attempt(finish, has_kept_deadline(again) ? &(struct system_call){SYS_restart_syscall, {0}} : again);
    while (result == -EINTR && finish->disturbed)
        result = attempt(finish, again);
    if (result > 0 && finish->disturbed && moves_all(again))
        return finish_transfer(finish, result);
    /* What the first call would have said of a timeout. */
    return again->number == SYS_connect && result == -EALREADY ? -EINPROGRESS : result;
}

static long finish_events(struct finish *finish, long done)
{
    long result;
    do {
        struct system_call rest = finish->call;
        rest.argument[1] -= done;
        rest.argument[2] -= done;
        rest.argument[3] += done * (long)sizeof(struct io_event);
        result = attempt(finish, &rest);
        done += result > 0 ? result : 0;
    } while (finish->disturbed && (result == -EINTR || may_be_partial(&finish->call, result > 0 ? done : 0)));
    return done ? done : result;
}

/* The call sleeps only once it has submitted everything. */
static long finish_ring_wait(struct finish *finish, long submitted)
{
    finish->call.argument[1] = 0;
    long result;
    do
        result = attempt(finish, &finish->call);
    while (finish->disturbed && (result == -EINTR || result == 0));
    return submitted ? submitted : result;
}

static long finish_call(struct finish *finish, long done)
{
    if (finish->call.number == SYS_io_uring_enter)
        return finish_ring_wait(finish, done);
    if (gathers_events(&finish->call))
        return finish_events(finish, done);
    return done ? finish_transfer(finish, done) : finish_wait(finish);
}

void restart_finish(struct restart *restart, const struct blocked_call *seen, ucontext_t *context, bool cancellable)
{
    struct finish finish = {.restart = restart,
                            .call = blocked_call_in(seen, context),
                            .interruptions = atomic_load(&restart->interruptions),
                            .signals = atomic_load(&restart->signals)};
    memcpy(&finish.programs_mask, &context->uc_sigmask, sizeof finish.programs_mask);
    if (handled_signal_is_waiting(finish.programs_mask))
        return;
    const bool holds = cancellable && !(finish.programs_mask & CANCEL_SIGNAL_BIT);
    struct call_mask mask;
    if (holds)
        extend_mask(&finish.call, &mask);
    /* pthread_cancel sends its signal and then reads this, and each attempt looks for that signal first. */
    atomic_store(&restart->holds_cancellation, holds);
    signal_mask(SIG_SETMASK, finish.programs_mask | (holds ? CANCEL_SIGNAL_BIT : 0));
    greg_t *const result = &context->uc_mcontext.gregs[REG_RAX];
    *result = finish_call(&finish, *result > 0 ? *result : 0);
    signal_mask(SIG_SETMASK, UINT64_MAX);
    atomic_store(&restart->holds_cancellation, false);
}
