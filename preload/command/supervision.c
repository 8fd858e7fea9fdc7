#include "preload/command/supervision.h"

#include "core/os/kernel.h"
#include "core/os/proc.h"
#include "preload/command/launch.h"
#include "preload/command/target/inquiry.h"

#include <fcntl.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#define TIME_FOR_LAST_CHECK (30 * SECOND)
/* Enough for the check at exit of a large heap. */
#define TIME_TO_STOP (30 * SECOND)
#define SIGNAL_STATUS 128

typedef LIST_OF(pid_t) pid_list;

static void add_children(pid_list *family, pid_t parent)
{
    struct proc_file processes;
    proc_open(&processes, "/proc");
    uint64_t its_parent;
    for (pid_t pid; proc_next_number(&processes, &pid);)
        if (proc_read_number(format_string("/proc/%d/status", pid), "PPid:", &its_parent) &&
            (pid_t)its_parent == parent)
            *LIST_ADD(*family) = pid;
    proc_close(&processes);
}

/* The command may be a script, which passes no signal on. */
static pid_list family_of(pid_t child)
{
    pid_list family = {0};
    *LIST_ADD(family) = child;
    for (size_t i = 0; i < family.count; i++)
        add_children(&family, family.items[i]);
    return family;
}

/* Each files its findings at any check, so the answer itself is not needed. */
static void check_for_last_time(pid_t child)
{
    const pid_list family = family_of(child);
    FOR_EACH_ITEM(pid, family) {
        const struct target target = target_find(*pid);
        struct report report;
        inquire_of_collector(&target, (struct inquiry){QUESTION_LEAKS, TIME_FOR_LAST_CHECK, true}, &report);
    }
}

static void signal_family(pid_t child, int number)
{
    const pid_list family = family_of(child);
    FOR_EACH_ITEM(pid, family)
        kill(*pid, number);
}

/* Negative if the command could not be started. `*failure` is then the status for that. */
static pid_t start(char **command, const sigset_t *mask, int *failure)
{
    int news[2];
    const pid_t child = pipe2(news, O_CLOEXEC) == 0 ? fork() : -1;
    if (child < 0) {
        say("cannot start a process: %s", strerror(errno));
        *failure = STATUS_CANNOT_RUN;
        return -1;
    }
    if (child == 0) {
        sigprocmask(SIG_SETMASK, mask, NULL);
        *failure = (int)launch(command);
        _exit(write(news[1], failure, sizeof *failure) < 0);
    }
    close(news[1]);
    const bool has_failed = read(news[0], failure, sizeof *failure) > 0;
    close(news[0]);
    return has_failed ? -1 : child;
}

/* The signal, or 0 once the deadline has passed. */
static int await_signal(const sigset_t *signals, nanoseconds deadline, siginfo_t *info)
{
    const nanoseconds left = excess(deadline, os_now());
    const struct timespec wait = {(time_t)(left / SECOND), (long)(left % SECOND)};
    const int number = sigtimedwait(signals, info, deadline == FOREVER ? NULL : &wait);
    return number > 0 ? number : errno == EAGAIN ? 0 : SIGCHLD;
}

static int await_end(pid_t child, const sigset_t *signals, nanoseconds deadline)
{
    int status = 0, stop_signal = 0;
    while (waitpid(child, &status, WNOHANG) == 0) {
        siginfo_t info = {0};
        const int number = await_signal(signals, deadline, &info);
        if (number == SIGCHLD)
            continue;
        /* The terminal has sent it to the command as well. */
        const bool is_told = number && info.si_code == SI_KERNEL;
        if (!stop_signal && !is_told)
            check_for_last_time(child);
        stop_signal = number ? number : stop_signal ? SIGKILL : SIGTERM;
        if (!is_told) {
            signal_family(child, stop_signal);
            deadline = os_now() + TIME_TO_STOP;
        }
    }
    const int result = WIFEXITED(status) ? WEXITSTATUS(status) : SIGNAL_STATUS + WTERMSIG(status);
    return stop_signal && result == SIGNAL_STATUS + stop_signal ? 0 : result;
}

struct ending supervise(char **command, nanoseconds duration)
{
    static const int awaited[] = {SIGCHLD, SIGINT, SIGTERM, SIGHUP, SIGQUIT};
    sigset_t signals, mask;
    sigemptyset(&signals);
    for (size_t i = 0; i < COUNT_OF(awaited); i++) {
        struct sigaction action;
        /* As under nohup. */
        if (awaited[i] == SIGCHLD || (sigaction(awaited[i], NULL, &action) == 0 && action.sa_handler != SIG_IGN))
            sigaddset(&signals, awaited[i]);
    }
    signal(SIGCHLD, SIG_DFL);
    sigprocmask(SIG_BLOCK, &signals, &mask);
    int failure = 0;
    const pid_t child = start(command, &mask, &failure);
    if (child < 0)
        return (struct ending){false, failure};
    return (struct ending){true, await_end(child, &signals, duration ? os_now() + duration : FOREVER)};
}
