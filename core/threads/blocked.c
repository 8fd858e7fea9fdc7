#include "core/threads/blocked.h"

#include "core/base/text.h"
#include "core/os/proc.h"
#include "core/threads/our_signal.h"

#include <string.h>

struct status {
    char state;
    bool hears; /* our signal is not blocked */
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
    struct status status = {0, true};
    struct proc_file file;
    proc_open(&file, path_of(tid, "status").bytes);
    const char *line;
    while ((line = proc_next_line(&file)) && !text_starts_with(line, mask))
        if (text_starts_with(line, state))
            status.state = line[sizeof state - 1];
    if (line) {
        line += sizeof mask - 1;
        status.hears = !(text_read_number(&line, 16) & HANDSHAKE_SIGNAL_BIT);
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

/* A process that has changed its ids may not read its own `syscall` files, but can still see which kernel function a
 * thread sleeps in. Of the calls that sleep in each of these, the kernel restarts all but the one named, if any. */
static enum sighting read_wait_channel(pid_t tid, struct blocked_call *seen)
{
    static const struct {
        const char *prefix;
        long number;
    } channels[] = {{"futex_wait", SYS_futex},    {"__futex_wait", SYS_futex},
                    {"futex_do_wait", SYS_futex}, {"do_sigtimedwait", SYS_rt_sigtimedwait},
                    {"do_wait", NO_CALL},         {"pipe_read", NO_CALL},
                    {"anon_pipe_read", NO_CALL}};
    struct proc_file file;
    proc_open(&file, path_of(tid, "wchan").bytes);
    const char *name = proc_next_line(&file);
    enum sighting sighting = SEEN_OBSCURE;
    for (size_t i = 0; name && i < COUNT_OF(channels); i++)
        if (text_starts_with(name, channels[i].prefix)) {
            *seen = (struct blocked_call){.call.number = channels[i].number};
            sighting = SEEN_IN_CALL;
        }
    proc_close(&file);
    return sighting;
}

enum sighting blocked_look(pid_t tid, struct blocked_call *seen)
{
    const enum sighting sighting = read_call(tid, seen);
    if (sighting == SEEN_BUSY)
        return SEEN_BUSY;
    const struct status status = read_status(tid);
    if (status.state != 'S')
        return SEEN_BUSY;
    if (!status.hears)
        return SEEN_OBSCURE;
    return sighting == SEEN_IN_CALL ? SEEN_IN_CALL : read_wait_channel(tid, seen);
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
