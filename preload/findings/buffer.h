/* Findings in memory, so that writing them never waits for whoever is to read them. */
#ifndef PRELOAD_FINDINGS_BUFFER_H
#define PRELOAD_FINDINGS_BUFFER_H

#include "preload/findings/records.h"
#include "preload/findings/table.h"

struct buffer {
    struct sink sink;
    struct table bytes;
    size_t sent;
};

/* Empties it, and gives its pages back. */
struct sink *buffer_reset(struct buffer *buffer);

static inline struct range buffer_unsent(const struct buffer *buffer)
{
    return range_of(buffer->bytes.region.start + buffer->sent, buffer->bytes.count - buffer->sent);
}

/* Writes as much as the descriptor takes. Returns 0 once all is sent, or a negated errno value such as -EAGAIN. */
int buffer_send(struct buffer *buffer, int descriptor);

#endif
