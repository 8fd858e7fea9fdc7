/* exec makes any child one that sends SIGCHLD and that the program's `wait` finds. So the command is the child of a
 * go-between, which execs nothing and stays hidden. Both share our memory, since a copy would hold up the program. */
#include "preload/leaks/renderer.h"

#include "core/elf/code_map.h"
#include "core/heap/heap.h"
#include "core/os/self.h"
#include "core/os/standard_error.h"
#include "core/os/vetting.h"
#include "core/threads/collector_thread.h"

#include <fcntl.h>
#include <poll.h>
#include <sched.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#define STACK_BYTES (32 * KIB)
#define LONGEST_RENDERING (120 * SECOND)
/* How often the wait looks whether the collector is wanted out of the way. */
#define LOOK_AGAIN_MILLISECONDS 10
#define STANDARD_STREAMS 3

static struct {
    char path[PATH_MAX];
    int streams[STANDARD_STREAMS];
    uintptr_t stacks;
    struct task go_between, command;
} renderer;

/* From the library's folder: in a build, under a prefix, and under a prefix with a folder for the architecture. */
static const char *const places[] = {"bin/rtgc", "../bin/rtgc", "../../bin/rtgc"};

/* The folders around a library that was copied to /tmp are anybody's. */
static bool is_fit(const char *path, uid_t library_owner)
{
    struct stat status = {0};
    return kernel_call(SYS_stat, path, &status) == 0 && S_ISREG(status.st_mode) && !(status.st_mode & S_IWOTH) &&
           (status.st_uid == library_owner || status.st_uid == 0);
}

static bool find_beside(const char *library)
{
    struct stat status = {0};
    const size_t folder = (size_t)(strrchr(library, '/') + 1 - library);
    if (kernel_call(SYS_stat, library, &status) != 0)
        return false;
    for (size_t i = 0; i < COUNT_OF(places) && folder + strlen(places[i]) < PATH_MAX; i++) {
        memcpy(renderer.path, library, folder);
        memcpy(renderer.path + folder, places[i], strlen(places[i]) + 1);
        if (is_fit(renderer.path, status.st_uid))
            return true;
    }
    return false;
}

bool renderer_is_at_hand(void)
{
    const struct module *library = code_map_find((uintptr_t)renderer_is_at_hand + 1).module;
    const bool found = library && find_beside(library->path);
    code_map_close();
    return found && !self_has_own_filter() && kernel_try(SYS_execve, "", NULL, NULL) == -ENOENT;
}

/* Any of the three may have the number that another is to get. */
static void arrange_streams(void)
{
    long copies[STANDARD_STREAMS];
    for (int i = 0; i < STANDARD_STREAMS; i++)
        copies[i] = kernel_call(SYS_fcntl, renderer.streams[i], F_DUPFD_CLOEXEC, STANDARD_STREAMS);
    for (int i = 0; i < STANDARD_STREAMS; i++) {
        os_close(i);
        kernel_call(SYS_fcntl, copies[i], F_DUPFD, i);
    }
}

static void become_command(struct task *task)
{
    (void)task;
    const char *const arguments[] = {"rtgc", "render", NULL}, *const environment[] = {NULL};
    arrange_streams();
    kernel_try(SYS_execve, renderer.path, arguments, environment);
}

static long start(struct task *task, void (*body)(struct task *self), unsigned long flags, size_t stack)
{
    task->body = body;
    return task_clone(CLONE_VM | CLONE_PARENT_SETTID | flags, renderer.stacks + (stack + 1) * STACK_BYTES, &task->tid,
                      task, 0);
}

/* It shares the collector's descriptors, so that it keeps no end of a pipe open. */
static void go_between(struct task *task)
{
    (void)task;
    const long command = start(&renderer.command, become_command, CLONE_VFORK | SIGCHLD, 1);
    os_close(renderer.streams[STDIN_FILENO]);
    os_close(renderer.streams[STDOUT_FILENO]);
    if (command > 0)
        kernel_call(SYS_wait4, command, NULL, 0, NULL);
    atomic_store(&renderer.command.tid, 0);
}

/* The command answers with one byte once it has printed the report. */
static bool converse(struct buffer *findings, int input, int answer)
{
    const nanoseconds deadline = os_now() + LONGEST_RENDERING;
    while (os_now() < deadline && !collector_is_interrupted()) {
        const bool has_more = buffer_send(findings, input) == -EAGAIN;
        struct pollfd ends[] = {{answer, POLLIN, 0}, {has_more ? input : -1, POLLOUT, 0}};
        kernel_call(SYS_poll, ends, COUNT_OF(ends), LOOK_AGAIN_MILLISECONDS);
        char byte;
        if (ends[0].revents)
            return kernel_call(SYS_read, answer, &byte, 1) == 1;
    }
    return false;
}

/* The go-between may not have started the command yet. */
static void dismiss(pid_t child)
{
    while (kernel_call(SYS_wait4, child, NULL, __WCLONE | WNOHANG, NULL) == 0) {
        const pid_t command = atomic_load(&renderer.command.tid);
        if (command)
            kernel_call(SYS_kill, command, SIGKILL);
        os_sleep(100 * MICROSECOND);
    }
}

static bool run(struct buffer *findings, const int input[2], const int answer[2])
{
    renderer.streams[STDIN_FILENO] = input[0];
    renderer.streams[STDOUT_FILENO] = answer[1];
    renderer.streams[STDERR_FILENO] = standard_error();
    atomic_store(&renderer.command.tid, 0);
    kernel_call(SYS_fcntl, input[1], F_SETFL, O_NONBLOCK);
    const long child = start(&renderer.go_between, go_between, CLONE_FILES, 0);
    if (child < 0) {
        os_close(input[0]);
        os_close(answer[1]);
        return false;
    }
    const bool printed = converse(findings, input[1], answer[0]);
    dismiss((pid_t)child);
    return printed;
}

bool renderer_print(struct buffer *findings)
{
    if (!renderer.stacks)
        renderer.stacks = (uintptr_t)store_take(&heap.stacks, 2 * STACK_BYTES);
    int input[2] = {-1, -1}, answer[2] = {-1, -1};
    const bool is_ready = renderer.stacks && kernel_call(SYS_pipe2, input, O_CLOEXEC) == 0 &&
                          kernel_call(SYS_pipe2, answer, O_CLOEXEC) == 0;
    if (!is_ready)
        os_close(input[0]);
    const bool printed = is_ready && run(findings, input, answer);
    os_close(input[1]);
    os_close(answer[0]);
    return printed;
}
