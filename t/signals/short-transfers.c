/* A transfer that a signal would cut short is completed. */
#include "hazard.h"

#include <fcntl.h>
#include <sys/random.h>
#include <sys/sendfile.h>
#include <sys/socket.h>
#include <sys/uio.h>

#define BYTES MIB

static int pipe_ends[2], pair[2], zero, file;
static char sent[BYTES], received[BYTES];

static ssize_t by_write(void)
{
    return write(pipe_ends[1], sent, BYTES);
}

static ssize_t by_writev(void)
{
    return writev(pipe_ends[1], (struct iovec[]){{sent, 10}, {sent, BYTES - 10}}, 2);
}

static ssize_t by_pwritev2(void)
{
    return pwritev2(pipe_ends[1], &(struct iovec){sent, BYTES}, 1, -1, 0);
}

static ssize_t by_send(void)
{
    return send(pair[0], sent, BYTES, 0);
}

static ssize_t by_sendmsg(void)
{
    return sendmsg(pair[0], &(struct msghdr){.msg_iov = &(struct iovec){sent, BYTES}, .msg_iovlen = 1}, 0);
}

static ssize_t by_sendfile(void)
{
    return sendfile(pair[0], file, &(off_t){0}, BYTES);
}

static ssize_t by_recv(void)
{
    return recv(pair[0], received, BYTES, MSG_WAITALL);
}

static ssize_t by_read(void)
{
    return read(zero, received, BYTES);
}

static ssize_t by_pread(void)
{
    return pread(zero, received, BYTES, 0);
}

static ssize_t by_getrandom(void)
{
    return getrandom(received, BYTES / 4, 0) * 4;
}

static struct {
    const char *name;
    ssize_t (*run)(void);
    int calls, short_calls;
} transfers[] = {{"write", by_write},        {"writev", by_writev},         {"pwritev2", by_pwritev2},
                 {"send", by_send},          {"sendmsg", by_sendmsg},       {"sendfile", by_sendfile},
                 {"recv of all", by_recv},   {"read of a device", by_read}, {"pread of a device", by_pread},
                 {"getrandom", by_getrandom}};

static void transfer(void)
{
    for (size_t i = 0; i < COUNT(transfers); i++) {
        transfers[i].short_calls += transfers[i].run() != BYTES;
        transfers[i].calls++;
    }
}

static void *drain(void *from)
{
    static char bin[64 * KIB];
    while (read(*(int *)from, bin, sizeof bin) > 0)
        sleep_us(100);
    return NULL;
}

static void *feed(void *unused)
{
    while (write(pair[1], sent, 64 * KIB) > 0)
        sleep_us(100);
    return unused;
}

int main(void)
{
    must(pipe(pipe_ends) == 0 && socketpair(AF_UNIX, SOCK_STREAM, 0, pair) == 0);
    must((zero = open("/dev/zero", O_RDONLY)) >= 0);
    file = temporary_file(BYTES);
    start_thread(drain, &pipe_ends[0]);
    start_thread(drain, &pair[1]);
    start_thread(feed, NULL);
    plain_canary();
    meanwhile(transfer);
    leak_and_check();
    for (size_t i = 0; i < COUNT(transfers); i++)
        ok(transfers[i].short_calls == 0, "%s: %d of %d calls were short", transfers[i].name, transfers[i].short_calls,
           transfers[i].calls);
    return done_testing();
}
