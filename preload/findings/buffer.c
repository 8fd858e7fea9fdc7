#include "preload/findings/buffer.h"

#include "core/os/kernel.h"

#include <string.h>

static bool append(struct sink *sink, const void *bytes, size_t count)
{
    void *room = table_add(&((struct buffer *)sink)->bytes, count, 1);
    return room && memcpy(room, bytes, count);
}

struct sink *buffer_reset(struct buffer *buffer)
{
    table_clear(&buffer->bytes);
    buffer->sent = 0;
    buffer->sink = (struct sink){append, false};
    return &buffer->sink;
}

/* If the reader has gone, SIGPIPE goes to the calling thread alone. The collector's has it blocked for good. */
int buffer_send(struct buffer *buffer, int descriptor)
{
    for (struct range rest; range_bytes(rest = buffer_unsent(buffer));) {
        const long written = kernel_call(SYS_write, descriptor, rest.start, range_bytes(rest));
        if (written <= 0)
            return written ? (int)written : -EIO;
        buffer->sent += (size_t)written;
    }
    return 0;
}
