#include "core/signals/blocked.h"

#include "core/base/text.h"
#include "core/os/proc.h"
#include "core/signals/our_signal.h"

#include <limits.h>
#include <linux/futex.h>
#include <string.h>
#include <time.h>

/* The kernel's MAX_CLOCKS. */
#define CLOCK_COUNT 16

struct status {
    char state;
    uint64_t mask;
};

static struct text path_of(pid_t tid, const char *name)
{
    struct text path = {0};
    text_add(&path, "/proc/self/task/%d/%s", tid, name);
    return path;
}

static struct status read_status(pid_t tid)
{
    static const char state[] = "State:\t", mask[] = "SigBlk:\t";
    struct status status = {0};
    struct proc_file file;
    proc_open(&file, path_of(tid, "status").bytes);
    const char *line;
    while ((line = proc_next_line(&file)) && !text_starts_with(line, mask))
        if (text_starts_with(line, state))
            status.state = line[sizeof state - 1];
    if (line) {
        line += sizeof mask - 1;
        status.mask = text_read_number(&line, 16);
    }
    proc_close(&file);
    return status;
}

static uint64_t read_field(const char **cursor)
{
    const char *const prefix = strchr(*cursor, 'x');
    if (!prefix)
        return 0;
    *cursor = prefix + 1;
    return text_read_number(cursor, 16);
}

/* "number argument*6 sp pc"; or "-1 sp pc" outside a call; or "running". SEEN_OBSCURE if the file cannot be read. */
static enum sighting read_call(pid_t tid, struct blocked_call *seen)
{
    struct proc_file file;
    proc_open(&file, path_of(tid, "syscall").bytes);
    const char *at = proc_next_line(&file);
    const enum sighting sighting = !at ? SEEN_OBSCURE : *at == 'r' ? SEEN_BUSY : SEEN_IN_CALL;
    if (sighting == SEEN_IN_CALL) {
        *seen = (struct blocked_call){.call.number = *at == '-' ? NO_CALL : (long)text_read_number(&at, 10)};
        for (size_t i = 0; i < COUNT_OF(seen->call.argument) && seen->call.number != NO_CALL; i++)
            seen->call.argument[i] = (long)read_field(&at);
        seen->sp = read_field(&at);
        seen->pc = read_field(&at);
    }
    proc_close(&file);
    return sighting;
}

/* A compiler may add a suffix to a function's name. */
static bool is_function(const char *symbol, const char *name)
{
    return text_starts_with(symbol, name) && (!symbol[strlen(name)] || symbol[strlen(name)] == '.');
}

/* A process that has changed its ids may not read its own `syscall` files, but can still see which kernel function a
 * thread sleeps in. Of the calls that sleep in each of these, the kernel restarts all but the one named, if any, and
 * those that blocked_call_in tells from it. */
static enum sighting read_wait_channel(pid_t tid, struct blocked_call *seen)
{
    static const struct {
        long number;
        const char *functions[6];
    } channels[] = {
        {SYS_futex, {"futex_wait", "__futex_wait", "futex_do_wait", "futex_wait_queue", "futex_wait_queue_me"}},
        {SYS_rt_sigtimedwait, {"do_sigtimedwait"}},
        {SYS_nanosleep, {"hrtimer_nanosleep", "do_nanosleep"}},
        {SYS_epoll_pwait, {"ep_poll", "do_epoll_wait"}},
        {SYS_io_uring_enter, {"io_cqring_wait", "__do_sys_io_uring_enter", "__x64_sys_io_uring_enter"}},
        {NO_CALL, {"do_wait", "pipe_read", "anon_pipe_read", "futex_wait_multiple"}},
    };
    struct proc_file file;
    proc_open(&file, path_of(tid, "wchan").bytes);
    const char *symbol = proc_next_line(&file);
    enum sighting sighting = SEEN_OBSCURE;
    for (size_t i = 0; symbol && i < COUNT_OF(channels); i++)
        for (const char *const *name = channels[i].functions; *name; name++)
            if (is_function(symbol, *name)) {
                *seen = (struct blocked_call){.call.number = channels[i].number};
                sighting = SEEN_IN_CALL;
            }
    proc_close(&file);
    return sighting;
}

enum sighting blocked_look(pid_t tid, struct blocked_call *seen)
{
    enum sighting sighting = read_call(tid, seen);
    if (sighting == SEEN_BUSY)
        return SEEN_BUSY;
    const struct status status = read_status(tid);
    if (status.state != 'S')
        return SEEN_BUSY;
    if (status.mask & HANDSHAKE_SIGNAL_BIT)
        return SEEN_OBSCURE;
    if (sighting != SEEN_IN_CALL)
        sighting = read_wait_channel(tid, seen);
    seen->mask = status.mask;
    return sighting;
}

/* nanosleep takes an address first and clock_nanosleep a clock, and neither would have slept with the other's. */
static long which_sleep(unsigned long first)
{
    return first < CLOCK_COUNT ? SYS_clock_nanosleep : (uint32_t)first >= CLOCK_COUNT ? SYS_nanosleep : NO_CALL;
}

/* epoll_pwait2 takes the address of a time, and the other two take milliseconds. A reading is ruled out if the call
 * would not have slept with it. Should both remain, the shorter wait is one that either caller would have made. */
static int epoll_timeout(long argument)
{
    const uint64_t as_number = (uint32_t)argument ? (uint32_t)argument : UINT32_MAX;
    const struct timespec *time = (const struct timespec *)argument;
    const uint32_t zero = 0;
    /* The kernel checks the time before it finds that the word differs. */
    if (!time || kernel_call(SYS_futex, &zero, FUTEX_WAIT_PRIVATE, 1, time) != -EAGAIN ||
        !(time->tv_sec || time->tv_nsec))
        return (int)as_number;
    const uint64_t as_time =
        min_of((uint64_t)time->tv_sec, INT_MAX) * 1000 + ((uint64_t)time->tv_nsec + MILLISECOND - 1) / MILLISECOND;
    return (int)min_of(as_number, min_of(as_time, INT_MAX));
}

struct system_call blocked_call_in(const struct blocked_call *seen, const ucontext_t *context)
{
    const greg_t *r = context->uc_mcontext.gregs;
    struct system_call call = {seen->call.number,
                               {r[REG_RDI], r[REG_RSI], r[REG_RDX], r[REG_R10], r[REG_R8], r[REG_R9]}};
    if (!seen->pc && call.number == SYS_nanosleep) {
        call.number = which_sleep((unsigned long)call.argument[0]);
    } else if (!seen->pc && call.number == SYS_epoll_pwait) {
        call.argument[3] = epoll_timeout(call.argument[3]);
        call.argument[4] = (long)&seen->mask;
        call.argument[5] = sizeof seen->mask;
    }
    return call;
}

struct sleep_probe blocked_open_probe(pid_t tid, const struct blocked_call *seen)
{
    return (struct sleep_probe){proc_open_descriptor(path_of(tid, seen->pc ? "syscall" : "wchan").bytes),
                                seen->pc ? 'r' : '0'};
}

bool blocked_is_asleep(struct sleep_probe probe)
{
    char first = probe.if_awake;
    kernel_call(SYS_pread64, probe.descriptor, &first, 1, 0);
    return first != probe.if_awake;
}
