#include "preload/command/target/connection.h"

#include "core/os/kernel.h"
#include "core/os/proc.h"
#include "preload/findings/records.h"

#include <sched.h>
#include <signal.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <sys/wait.h>
#include <unistd.h>

/* False also if we may not look, in which case we could not enter either. */
static bool is_apart(const struct target *target, const char *namespace)
{
    struct stat ours, theirs;
    return stat(format_string("/proc/self/%s", namespace), &ours) == 0 &&
           stat(target_path(target, namespace), &theirs) == 0 && ours.st_ino != theirs.st_ino;
}

static bool enter(const struct target *target, const char *namespace)
{
    const int file = proc_open_descriptor(target_path(target, namespace));
    const bool entered = file >= 0 && setns(file, 0) == 0;
    os_close(file);
    return entered;
}

/* The owner of a container gets the right to its network by entering its user namespace. Root has that right, but no
 * id in there, so it calls as the process's own user. */
static bool draw_near(const struct target *target)
{
    const bool has_own_users = is_apart(target, "ns/user"), is_root = geteuid() == 0;
    if (is_apart(target, "ns/net") &&
        !((is_root || !has_own_users || enter(target, "ns/user")) && enter(target, "ns/net")))
        return false;
    return !is_root || !has_own_users || seteuid(target->effective_user) == 0;
}

/* Returns 0 or an errno value. The socket takes the place of `connection`. */
static int connect_to(const char *name, int connection)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    const size_t length = min_of(strlen(name), sizeof address.sun_path - 1);
    memcpy(address.sun_path + 1, name, length);
    const int made = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    const socklen_t bytes = (socklen_t)(offsetof(struct sockaddr_un, sun_path) + 1 + length);
    const int error = made >= 0 && connect(made, (const struct sockaddr *)&address, bytes) == 0 ? 0 : errno;
    if (!error)
        dup2(made, connection);
    os_close(made);
    return error;
}

/* There is no way back out of a user namespace, so a child goes in, sharing our descriptors. */
static int connect_from_near(const struct target *target, const char *name, int connection)
{
    if (!is_apart(target, "ns/net") && !is_apart(target, "ns/user"))
        return connect_to(name, connection);
    const long child = kernel_call(SYS_clone, CLONE_FILES);
    if (child == 0)
        _exit(draw_near(target) ? connect_to(name, connection) : EPERM);
    int status = 0;
    return child > 0 && waitpid((pid_t)child, &status, (int)__WCLONE) > 0 && WIFEXITED(status) ? WEXITSTATUS(status)
                                                                                               : EPERM;
}

/* Anybody can listen at such an address, and a process of another container may have the same id. */
static bool leads_to(int connection, pid_t pid)
{
    struct ucred peer = {0};
    socklen_t bytes = sizeof peer;
    return getsockopt(connection, SOL_SOCKET, SO_PEERCRED, &peer, &bytes) == 0 && peer.pid == pid;
}

static int try_address(const struct target *target, const char *name)
{
    /* It only holds a number for the connection. */
    const int connection = proc_open_descriptor("/");
    const int error = connection < 0 ? -connection : connect_from_near(target, name, connection);
    if (!error && leads_to(connection, target->pid))
        return connection;
    os_close(connection);
    return error == EAGAIN || error == EPERM ? -error : -ENOENT;
}

int connection_open(const struct target *target)
{
    const char *start = format_string(" @" INQUIRY_ADDRESS "%d.", target->inner_pid);
    int result = -ENOENT;
    struct proc_file sockets;
    proc_open(&sockets, target_path(target, "net/unix"));
    for (const char *line; result < 0 && (line = proc_next_line(&sockets));) {
        const char *name = strstr(line, start);
        const int tried = name ? try_address(target, name + strlen(" @")) : -ENOENT;
        result = tried == -ENOENT ? result : tried;
    }
    proc_close(&sockets);
    return result;
}
