/* Each kind of transfer that the kernel may cut short, as a call that no shim sees. */
#ifndef T_UNSEEN_TRANSFERS_H
#define T_UNSEEN_TRANSFERS_H

#include "unseen.h"

#include <sys/uio.h>

enum transfer { WRITE_PIPE, WRITE_SOCKET, WRITE_VECTOR, SEND, SEND_MESSAGE, RECEIVE_ALL, TRANSFERS };

static inline void *transfer(void *which)
{
    struct iovec vector[] = {{sent, 10}, {sent, 0}, {sent + 10, BYTES / 2 - 10}, {sent + BYTES / 2, BYTES / 2}};
    const struct msghdr message = {.msg_iov = vector, .msg_iovlen = COUNT(vector)};
    const long calls[TRANSFERS][5] = {{SYS_write, pipe_ends[1], (long)sent, BYTES},
                                      {SYS_write, pair[0], (long)sent, BYTES},
                                      {SYS_writev, pipe_ends[1], (long)vector, COUNT(vector)},
                                      {SYS_sendto, pair[0], (long)sent, BYTES},
                                      {SYS_sendmsg, pair[0], (long)&message},
                                      {SYS_recvfrom, pair[0], (long)received, BYTES, MSG_WAITALL}};
    const long *a = calls[(size_t)which];
    last_started = gettid();
    return (void *)call(a[0], a[1], a[2], a[3], a[4], 0, 0);
}

static inline void move_piece(enum transfer which, size_t offset, size_t bytes)
{
    const int from = which == WRITE_PIPE || which == WRITE_VECTOR ? pipe_ends[0] : pair[1];
    for (const size_t end = offset + bytes; offset < end;) {
        const ssize_t moved = which == RECEIVE_ALL ? write(pair[1], sent + offset, end - offset)
                                                   : read(from, received + offset, end - offset);
        must(moved > 0);
        offset += moved;
    }
}

#endif
