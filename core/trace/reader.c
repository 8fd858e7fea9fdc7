#include "core/trace/reader.h"

#include "core/heap/span.h"
#include "core/trace/exclusions.h"
#include "core/trace/markers.h"

#include <string.h>

/* No piece is smaller, unless its range is. */
#define SMALLEST_PIECE (2 * PAGE_BYTES)

static bool is_plain_heap(struct range range)
{
    return span_at(range.start) && span_at(range.end - 1) && !(guard_generation() && heap_is_guarded(range));
}

/* Scattered cells would cost the kernel a page walk each. */
static bool copy_cells(struct reader *reader)
{
    struct marker *marker = markers_leader();
    /* As in marker_work: guard_range either waits for us, or we see its guard. */
    atomic_store(&marker->guard_seen, 0);
    const struct range *range = reader->ranges, *const end = range + reader->count;
    for (uint8_t *to = reader->buffer; range < end && is_plain_heap(*range); to += range_bytes(*range++))
        memcpy(to, (const void *)range->start, range_bytes(*range));
    atomic_store(&marker->guard_seen, MARKER_NOT_READING);
    return range == end;
}

void reader_flush(struct reader *reader)
{
    if (reader->count && !(reader->only_cells && copy_cells(reader)) &&
        !pages_copy(reader->ranges, reader->count, reader->buffer)) {
        atomic_store(&marking.failed, true);
        reader->count = 0;
    }
    uintptr_t copy = (uintptr_t)reader->buffer;
    for (size_t i = 0; i < reader->count;) {
        struct range joined = reader->ranges[i++];
        while (i < reader->count && reader->ranges[i].start == joined.end)
            joined.end = reader->ranges[i++].end;
        reader->consume(reader, range_of(copy, range_bytes(joined)), joined.start);
        copy += range_bytes(joined);
    }
    reader->count = reader->bytes = 0;
}

static void queue(struct reader *reader, struct range range)
{
    reader->only_cells = reader->reading == READING_CELLS && (reader->only_cells || !reader->count);
    reader->ranges[reader->count++] = range;
    reader->bytes += range_bytes(range);
    if (reader->only_cells)
        __builtin_prefetch((const void *)range.start, 0, 2);
}

/* Reading an absent page would map it. Where the kernel has no shared page of zeros, it would then look written, and
 * each round would go one page further. If the program writes to it later, it is read with margins of its own. */
static bool wants_margin(const struct reader *reader, uintptr_t address)
{
    return reader->margins && !exclusions_touch(range_of(address, 1)) && (pages_share_zeros() || !pages_lack(address));
}

static void read_range(struct reader *reader, struct range range)
{
    for (uintptr_t at = range.start; at < range.end;) {
        if (reader->count + 3 > PAGES_MOST_RANGES || reader->bytes + SMALLEST_PIECE > READER_BYTES)
            reader_flush(reader);
        const size_t room = align_down(READER_BYTES - reader->bytes - (size_t)2 * PAGES_MARGIN, PAGE_BYTES);
        const struct range piece = {at, min_of(range.end, at + room)};
        if (at == range.start && wants_margin(reader, at - 1))
            queue(reader, (struct range){at - PAGES_MARGIN, at});
        queue(reader, (struct range){at == range.start ? at : at - PAGES_MARGIN, piece.end});
        if (piece.end == range.end && wants_margin(reader, range.end))
            queue(reader, range_of(range.end, PAGES_MARGIN));
        at = piece.end;
    }
}

static void read_visited(struct range_visitor *visitor, struct range range)
{
    struct reader *reader = (struct reader *)visitor;
    const struct range ours = reader->reading == READING_ROOTS ? heap_territory() : (struct range){0, 0};
    while (range_bytes(range)) {
        const struct range part = exclusions_next_part(&range);
        read_range(reader, (struct range){part.start, min_of(part.end, ours.start)});
        read_range(reader, (struct range){max_of(part.start, ours.end), part.end});
    }
}

bool reader_read_as_program(struct reader *reader, struct range pages)
{
    reader_flush(reader);
    for (uintptr_t at = pages.start; at < pages.end; at += READER_BYTES) {
        const struct range piece = range_clip(range_of(at, READER_BYTES), pages);
        if (!pages_copy_as_program(piece, reader->buffer))
            return false;
        reader->consume(reader, range_of((uintptr_t)reader->buffer, range_bytes(piece)), at);
    }
    return true;
}

static void mark_copy(struct reader *reader, struct range copy, uintptr_t origin)
{
    (void)reader, (void)origin;
    marker_scan(markers_leader(), copy);
}

struct reader *reader_begin(void)
{
    static struct reader *reader;
    if (!reader && !(reader = store_take(&heap.stacks, sizeof *reader)))
        return NULL;
    reader->visitor.visit = read_visited;
    reader->consume = mark_copy;
    reader->reading = READING_ROOTS;
    reader->margins = false;
    reader->count = reader->bytes = 0;
    return reader;
}
