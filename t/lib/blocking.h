/* Every call that signal(7) lists as never restarted, with its fortified forms, arranged to block until a timeout. */
#ifndef T_BLOCKING_H
#define T_BLOCKING_H

#include "support.h"

#include <fcntl.h>
#include <poll.h>
#include <semaphore.h>
#include <signal.h>
#include <sys/epoll.h>
#include <sys/msg.h>
#include <sys/select.h>
#include <sys/sem.h>
#include <sys/socket.h>
#include <sys/uio.h>
#include <sys/un.h>
#include <threads.h>
#include <time.h>

ssize_t __read_chk(int, void *, size_t, size_t), __recv_chk(int, void *, size_t, size_t, int);
ssize_t __recvfrom_chk(int, void *, size_t, size_t, int, struct sockaddr *, socklen_t *);
int __poll_chk(struct pollfd *, nfds_t, int, size_t);
int __ppoll_chk(struct pollfd *, nfds_t, const struct timespec *, const sigset_t *, size_t);

static struct {
    int empty, full, listener, backlogged, epoll, empty_queue, full_queue, semaphores;
    struct sockaddr_un address;
    socklen_t address_length;
    struct timespec span;
    int milliseconds;
    sigset_t none, awaited;
    char byte;
    long message[2];
    sem_t semaphore;
    FILE *stream;
} b;

static inline int timed_socket(int file)
{
    struct timeval span = {b.span.tv_sec, b.span.tv_nsec / 1000};
    must(setsockopt(file, SOL_SOCKET, SO_RCVTIMEO, &span, sizeof span) == 0);
    must(setsockopt(file, SOL_SOCKET, SO_SNDTIMEO, &span, sizeof span) == 0);
    return file;
}

static inline int new_listener(void)
{
    int file = timed_socket(socket(AF_UNIX, SOCK_STREAM, 0));
    must(bind(file, (void *)&(sa_family_t){AF_UNIX}, sizeof(sa_family_t)) == 0 && listen(file, 0) == 0);
    return file;
}

static inline int connect_once(int flags)
{
    int file = timed_socket(socket(AF_UNIX, SOCK_STREAM | flags, 0));
    int result = connect(file, (void *)&b.address, b.address_length), error = errno;
    close(file);
    errno = error;
    return result;
}

static inline struct timespec *deadline(struct timespec *time)
{
    clock_gettime(CLOCK_REALTIME, time);
    time->tv_sec += b.span.tv_sec + (time->tv_nsec + b.span.tv_nsec) / 1000000000;
    time->tv_nsec = (time->tv_nsec + b.span.tv_nsec) % 1000000000;
    return time;
}

static inline void blocking_cleanup(void)
{
    msgctl(b.empty_queue, IPC_RMID, NULL);
    msgctl(b.full_queue, IPC_RMID, NULL);
    semctl(b.semaphores, 0, IPC_RMID);
}

static inline void blocking_setup(int milliseconds)
{
    b.milliseconds = milliseconds;
    b.span = (struct timespec){milliseconds / 1000, milliseconds % 1000 * 1000000L};
    int ends[2];
    must(socketpair(AF_UNIX, SOCK_STREAM, 0, ends) == 0);
    b.empty = timed_socket(ends[0]);
    b.stream = fdopen(b.empty, "r");
    must(socketpair(AF_UNIX, SOCK_STREAM, 0, ends) == 0);
    b.full = timed_socket(ends[0]);
    while (send(b.full, "", 1, MSG_DONTWAIT) == 1)
        ;
    b.listener = new_listener();
    b.backlogged = new_listener();
    b.address_length = sizeof b.address;
    must(getsockname(b.backlogged, (void *)&b.address, &b.address_length) == 0);
    while (connect_once(SOCK_NONBLOCK) == 0)
        ;
    b.epoll = epoll_create1(0);
    b.empty_queue = msgget(IPC_PRIVATE, 0600);
    b.full_queue = msgget(IPC_PRIVATE, 0600);
    b.semaphores = semget(IPC_PRIVATE, 1, 0600);
    atexit(blocking_cleanup);
    for (b.message[0] = 1; msgsnd(b.full_queue, b.message, 8, IPC_NOWAIT) == 0;)
        ;
    sigemptyset(&b.none);
    sigemptyset(&b.awaited);
    sigaddset(&b.awaited, SIGUSR2);
    sem_init(&b.semaphore, 0, 0);
}

#define ONE_BYTE (&(struct iovec){&b.byte, 1})
#define HEADER (&(struct mmsghdr){{.msg_iov = ONE_BYTE, .msg_iovlen = 1}})
#define EVENT (&(struct epoll_event){0})
#define TAKE (&(struct sembuf){0, -1, 0})

/* X(name, whether it has a timeout, the call). A call is interrupted if it is nonzero with errno set to EINTR. */
#define BLOCKING_CALLS(X)                                                                                 \
    X(accept, true, accept(b.listener, NULL, NULL))                                                       \
    X(accept4, true, accept4(b.listener, NULL, NULL, 0))                                                  \
    X(connect, true, connect_once(0))                                                                     \
    X(read, true, read(b.empty, &b.byte, 1))                                                              \
    X(readv, true, readv(b.empty, ONE_BYTE, 1))                                                           \
    X(recv, true, recv(b.empty, &b.byte, 1, 0))                                                           \
    X(recvfrom, true, recvfrom(b.empty, &b.byte, 1, 0, NULL, NULL))                                       \
    X(recvmsg, true, recvmsg(b.empty, &HEADER->msg_hdr, 0))                                               \
    X(recvmmsg, true, recvmmsg(b.empty, HEADER, 1, 0, NULL))                                              \
    X(write, true, write(b.full, "", 1))                                                                  \
    X(writev, true, writev(b.full, ONE_BYTE, 1))                                                          \
    X(send, true, send(b.full, "", 1, 0))                                                                 \
    X(sendto, true, sendto(b.full, "", 1, 0, NULL, 0))                                                    \
    X(sendmsg, true, sendmsg(b.full, &HEADER->msg_hdr, 0))                                                \
    X(sendmmsg, true, sendmmsg(b.full, HEADER, 1, 0))                                                     \
    X(fgetc, true, (clearerr(b.stream), fgetc(b.stream)))                                                 \
    X(pause, false, pause())                                                                              \
    X(sigsuspend, false, sigsuspend(&b.none))                                                             \
    X(sigwaitinfo, false, sigwaitinfo(&b.awaited, NULL))                                                  \
    X(sigtimedwait, true, sigtimedwait(&b.awaited, NULL, &b.span))                                        \
    X(epoll_wait, true, epoll_wait(b.epoll, EVENT, 1, b.milliseconds))                                    \
    X(epoll_pwait, true, epoll_pwait(b.epoll, EVENT, 1, b.milliseconds, &b.none))                         \
    X(epoll_pwait2, true, epoll_pwait2(b.epoll, EVENT, 1, &b.span, &b.none))                              \
    X(poll, true, poll(NULL, 0, b.milliseconds))                                                          \
    X(ppoll, true, ppoll(NULL, 0, &b.span, &b.none))                                                      \
    X(select, true, select(0, NULL, NULL, NULL, &(struct timeval){b.span.tv_sec, b.span.tv_nsec / 1000})) \
    X(pselect, true, pselect(0, NULL, NULL, NULL, &b.span, &b.none))                                      \
    X(msgrcv, false, msgrcv(b.empty_queue, b.message, 8, 0, 0))                                           \
    X(msgsnd, false, msgsnd(b.full_queue, b.message, 8, 0))                                               \
    X(semop, false, semop(b.semaphores, TAKE, 1))                                                         \
    X(semtimedop, true, semtimedop(b.semaphores, TAKE, 1, &b.span))                                       \
    X(clock_nanosleep, true, errno = clock_nanosleep(CLOCK_MONOTONIC, 0, &b.span, NULL))                  \
    X(nanosleep, true, nanosleep(&b.span, NULL))                                                          \
    X(usleep, true, usleep(b.milliseconds * 1000))                                                        \
    X(sleep, false, sleep(1000))                                                                          \
    X(thrd_sleep, true, errno = thrd_sleep(&b.span, NULL) ? EINTR : 0)                                    \
    X(sem_wait, false, sem_wait(&b.semaphore))                                                            \
    X(sem_timedwait, true, sem_timedwait(&b.semaphore, deadline(&(struct timespec){0})))                  \
    X(sem_clockwait, true, sem_clockwait(&b.semaphore, CLOCK_REALTIME, deadline(&(struct timespec){0})))  \
    X(fortified_read, true, __read_chk(b.empty, &b.byte, 1, 1))                                           \
    X(fortified_recv, true, __recv_chk(b.empty, &b.byte, 1, 1, 0))                                        \
    X(fortified_recvfrom, true, __recvfrom_chk(b.empty, &b.byte, 1, 1, 0, NULL, NULL))                    \
    X(fortified_poll, true, __poll_chk(NULL, 0, b.milliseconds, 0))                                       \
    X(fortified_ppoll, true, __ppoll_chk(NULL, 0, &b.span, &b.none, 0))                                   \
    X(syscall_futex, true, syscall(SYS_futex, &(int){0}, 128, 0, &b.span))                                \
    X(syscall_epoll_wait, true, syscall(SYS_epoll_wait, b.epoll, EVENT, 1, b.milliseconds))

#define DEFINE_CALL(name, timed, call) \
    static long call_##name(void)      \
    {                                  \
        return call;                   \
    }
BLOCKING_CALLS(DEFINE_CALL)

#define LIST_CALL(name, timed, call) {#name, timed, call_##name},
static const struct blocking_call {
    const char *name;
    bool timed;
    long (*call)(void);
} blocking_calls[] = {BLOCKING_CALLS(LIST_CALL)};

#endif
