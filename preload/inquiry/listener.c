/* Where the rtgc command reaches the collector: a Unix socket in the collector's own table of descriptors. Its address
 * is abstract, so there is no file to clean up, and ends in a digest of the time, so that nobody can take it first. The
 * socket goes with the thread, and the next thread makes another.
 *
 * Nothing here waits. The collector looks in between its jobs, and each caller moves on as far as it can:
 *
 *   connected --may ask--> ASKING --its question arrives--> READING --all is sent--> closed
 *       +--may not--> told so, and closed       +-------------+--too slow, or nonsense--> closed */
#include "core/base/settings.h"
#include "core/cycle/attendant.h"
#include "core/os/self.h"
#include "core/os/vetting.h"
#include "core/process/process.h"
#include "core/threads/collector_thread.h"
#include "preload/findings/buffer.h"
#include "preload/inquiry/access.h"
#include "preload/inquiry/answers.h"
#include "preload/leaks/history.h"

#include <poll.h>
#include <pthread.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/un.h>

#define MOST_CALLERS 4
#define BACKLOG 64
#define TIME_TO_ASK SECOND
#define TIME_TO_READ (5 * SECOND)

enum caller_state { CALLER_NONE, CALLER_ASKING, CALLER_READING };

struct caller {
    enum caller_state state;
    int connection;
    nanoseconds deadline;
    struct buffer answer;
};

static struct {
    int socket;
    struct caller callers[MOST_CALLERS];
} listener;

static bool calls_are_safe(void)
{
    static const struct system_call calls[] = {{SYS_bind, {-1}},
                                               {SYS_listen, {-1}},
                                               {SYS_accept4, {-1}},
                                               {SYS_getsockopt, {-1, SOL_SOCKET, SO_PEERCRED}},
                                               {SYS_getresuid, {0}}};
    vetting_prepare(calls, COUNT_OF(calls));
    bool safe = true;
    for (size_t i = 0; i < COUNT_OF(calls); i++) {
        const long result = vetting_perform(&calls[i]);
        safe &= result == -EBADF || result == -EFAULT;
    }
    return safe;
}

static int open_socket(void)
{
    struct text name = {0};
    text_add(&name, INQUIRY_ADDRESS "%d.%lx", os_pid(), hash_mix(os_now(), 0));
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    memcpy(address.sun_path + 1, name.bytes, name.length);
    const size_t bytes = offsetof(struct sockaddr_un, sun_path) + 1 + name.length;
    const int made = (int)kernel_try(SYS_socket, AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (made >= 0 && calls_are_safe() && kernel_try(SYS_bind, made, &address, bytes) == 0 &&
        kernel_try(SYS_listen, made, BACKLOG) == 0)
        return made;
    os_close(made);
    return -1;
}

/* The descriptors went with the last thread, or stayed with the parent of a fork. */
static void start_afresh(void)
{
    for (struct caller *caller = listener.callers; caller < listener.callers + MOST_CALLERS; caller++)
        caller->state = CALLER_NONE;
    listener.socket = settings.answer == ANSWER_NEVER || self_has_own_filter() ? -1 : open_socket();
}

static void hang_up(struct caller *caller)
{
    os_close(caller->connection);
    buffer_reset(&caller->answer);
    caller->state = CALLER_NONE;
}

static void refuse(struct caller *caller, const char *reason)
{
    answer_refuse(buffer_reset(&caller->answer), reason);
    buffer_send(&caller->answer, caller->connection);
    hang_up(caller);
}

/* False if nobody is waiting. */
static bool admit(struct caller *caller)
{
    struct pollfd waiting = {listener.socket, POLLIN, 0};
    if (kernel_call(SYS_poll, &waiting, 1, 0) != 1)
        return false;
    caller->connection = (int)kernel_try(SYS_accept4, listener.socket, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC);
    if (caller->connection < 0)
        return false;
    caller->state = CALLER_ASKING;
    caller->deadline = os_now() + TIME_TO_ASK;
    if (!access_is_granted(caller->connection))
        refuse(caller, "only its own user or root may ask");
    return true;
}

static void answer(struct caller *caller, enum question question)
{
    answer_begin(buffer_reset(&caller->answer));
    /* One that has given up is not worth a cycle. */
    if (buffer_send(&caller->answer, caller->connection) != 0) {
        hang_up(caller);
        return;
    }
    answer_finish(&caller->answer.sink, question);
    caller->state = CALLER_READING;
    caller->deadline = os_now() + TIME_TO_READ;
}

static void hear(struct caller *caller)
{
    char question = 0;
    const long got = kernel_call(SYS_read, caller->connection, &question, 1);
    if (question == QUESTION_STATISTICS || question == QUESTION_LEAKS)
        answer(caller, (enum question)question);
    else if (got != -EAGAIN || os_now() > caller->deadline)
        refuse(caller, "it did not understand the question");
}

static void send_more(struct caller *caller)
{
    const size_t sent = caller->answer.sent;
    if (buffer_send(&caller->answer, caller->connection) != -EAGAIN ||
        (caller->answer.sent == sent && os_now() > caller->deadline))
        hang_up(caller);
}

/* True if there was a caller. */
static bool serve(struct caller *caller)
{
    if (caller->state == CALLER_NONE && (listener.socket < 0 || !admit(caller)))
        return false;
    if (caller->state == CALLER_ASKING)
        hear(caller);
    if (caller->state == CALLER_READING)
        send_more(caller);
    return true;
}

static bool attend(bool is_new_thread)
{
    if (is_new_thread)
        start_afresh();
    /* Its authors cannot have foreseen our calls. */
    if (self_has_own_filter()) {
        os_close(listener.socket);
        listener.socket = -1;
    } else {
        history_tick(os_now());
    }
    bool is_busy = false;
    for (struct caller *caller = listener.callers; caller < listener.callers + MOST_CALLERS; caller++)
        is_busy |= serve(caller);
    return is_busy;
}

static void start_thread(void)
{
    if (!self_is_sandboxed())
        collector_wake();
}

__attribute__((constructor)) static void start_listening(void)
{
    if (!process_has_heap())
        return;
    attendant_set(attend);
    if (collector_is_running())
        collector_nudge();
    if (settings.answer != ANSWER_ALWAYS)
        return;
    pthread_atfork(NULL, NULL, start_thread);
    start_thread();
}
