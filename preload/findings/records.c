#include "preload/findings/records.h"

#include <string.h>

struct text amount_describe(struct amount amount, const char *qualifier)
{
    const uint64_t bytes = (uint64_t)(amount.bytes + 0.5), blocks = (uint64_t)(amount.blocks + 0.5);
    struct text text = {0};
    text_add(&text, "%s%lu byte%s in %lu block%s", qualifier, bytes, bytes == 1 ? "" : "s", blocks,
             blocks == 1 ? "" : "s");
    return text;
}

static void put(struct sink *sink, const void *bytes, size_t count)
{
    if (count && !sink->failed)
        sink->failed = !sink->put(sink, bytes, count);
}

void record_write(struct sink *sink, enum record_kind kind, const void *fields, size_t bytes, const char *string)
{
    const struct record_head head = {(uint16_t)kind, (uint16_t)bytes, string ? (uint32_t)strlen(string) : 0};
    put(sink, &head, sizeof head);
    put(sink, fields, bytes);
    put(sink, string, head.string_bytes);
}
