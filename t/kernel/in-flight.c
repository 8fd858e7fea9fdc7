/* A block stays while the only pointer to it is in flight in a pipe, a socket pair or a queue. */
#include "hazard.h"

#include <fcntl.h>
#include <mqueue.h>
#include <sys/eventfd.h>
#include <sys/msg.h>
#include <sys/socket.h>
#include <sys/uio.h>

static int pipe_ends[2], stream[2], datagrams[2], relay[2], counter, system_v;
static mqd_t queue;
static int relayed, lost;

static void send_all(void)
{
    void *pointer = canary("written to a pipe");
    must(write(pipe_ends[1], &pointer, 8) == 8);

    pointer = canary("gathered by writev");
    must(writev(pipe_ends[1], (struct iovec[]){{"", 0}, {&pointer, 8}}, 2) == 8);

    pointer = canary("split between two vectors");
    must(writev(pipe_ends[1], (struct iovec[]){{&pointer, 3}, {(char *)&pointer + 3, 5}}, 2) == 8);

    pointer = canary("written through syscall()");
    must(syscall(SYS_write, pipe_ends[1], &pointer, 8) == 8);

    pointer = canary("written through stdio");
    FILE *file = fdopen(dup(pipe_ends[1]), "w");
    setvbuf(file, NULL, _IONBF, 0);
    must(fwrite(&pointer, 8, 1, file) == 1 && fclose(file) == 0);

    char message[3001] = "";
    pointer = canary("packed in a long message");
    memcpy(message + 2001, &pointer, 8);
    must(write(pipe_ends[1], message, sizeof message) == sizeof message);

    pointer = (void *)((uintptr_t)canary("tagged, in a short message") | 0xabcdull << 48);
    memcpy(message + 5, &pointer, 8);
    must(write(pipe_ends[1], message, 20) == 20);

    pointer = canary("sent on a stream socket");
    must(send(stream[1], &pointer, 8, 0) == 8);
    pointer = canary("written to a stream socket that was then closed");
    must(write(stream[1], &pointer, 8) == 8 && close(stream[1]) == 0);

    struct mmsghdr header = {{.msg_iov = &(struct iovec){&pointer, 8}, .msg_iovlen = 1}};
    pointer = canary("sent by sendto");
    must(sendto(datagrams[1], &pointer, 8, 0, NULL, 0) == 8);
    pointer = canary("sent by sendmsg");
    must(sendmsg(datagrams[1], &header.msg_hdr, 0) == 8);
    pointer = canary("sent by sendmmsg");
    must(sendmmsg(datagrams[1], &header, 1, 0) == 1);

    must(eventfd_write(counter, (uintptr_t)canary("the count of an eventfd")) == 0);
    pointer = canary("in a POSIX message queue");
    must(mq_send(queue, (char *)&pointer, 8, 0) == 0);
    must(msgsnd(system_v, (long[]){1, (long)canary("in a System V message queue")}, 8, 0) == 0);
}

/* Work items that are always in a pipe, but for a moment; each is dropped in the end and must be reclaimed. */
static void send_item(void)
{
    void *item = memset(malloc(100 * KIB), 4, 100 * KIB);
    must(write(relay[1], &item, 8) == 8);
}

static void pass_items(void)
{
    void *item;
    must(read(relay[0], &item, 8) == 8);
    lost += !filled_with(item, 4, 100 * KIB);
    if (++relayed % 4)
        must(write(relay[1], &item, 8) == 8);
    else
        send_item();
}

static void step(void)
{
    hide(pass_items);
    sleep_us(100);
}

static void remove_queue(void)
{
    msgctl(system_v, IPC_RMID, NULL);
}

int main(void)
{
    char name[32];
    snprintf(name, sizeof name, "/rtgc-%d", getpid());
    queue = mq_open(name, O_RDWR | O_CREAT | O_EXCL, 0600, &(struct mq_attr){.mq_maxmsg = 1, .mq_msgsize = 8});
    must(queue >= 0 && mq_unlink(name) == 0);
    must((system_v = msgget(IPC_PRIVATE, 0600)) >= 0);
    atexit(remove_queue);
    must(pipe(pipe_ends) == 0 && pipe(relay) == 0 && (counter = eventfd(0, 0)) >= 0);
    must(socketpair(AF_UNIX, SOCK_STREAM, 0, stream) == 0 && socketpair(AF_UNIX, SOCK_DGRAM, 0, datagrams) == 0);

    hide(send_all);
    for (int i = 0; i < 100; i++)
        hide(send_item);
    meanwhile(step);
    leak_and_check();
    ok(relayed > 0 && lost == 0, "%d work items came through a pipe intact", relayed);

    void *pointers[2];
    ok(read(pipe_ends[0], pointers, 16) == 16 && canary_intact(pointers[0]) && canary_intact(pointers[1]),
       "the pipe still holds its data");
    ok(read(stream[0], pointers, 16) == 16 && canary_intact(pointers[0]) && canary_intact(pointers[1]),
       "so does the socket");
    return done_testing();
}
