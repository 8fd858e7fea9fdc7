#include "core/trace/verify.h"

#include "core/base/settings.h"
#include "core/heap/client.h"
#include "core/heap/snug.h"
#include "core/os/filter.h"
#include "core/os/message.h"
#include "core/trace/exclusions.h"
#include "core/trace/marker.h"
#include "core/trace/roots.h"
#include "core/trace/sift.h"

/* Time for a thread whose call has completed to reach its barrier. */
#define WAKING_TIME (50 * MILLISECOND)

static struct {
    struct plan plan;
    enum verify_scene scene;
    uint64_t naps;
    bool disturbed;
} check;

static uint64_t count_naps(void)
{
    uint64_t naps = 0;
    FOR_EACH_THREAD(thread)
        naps += atomic_load(&thread->state);
    return naps;
}

void verify_begin(void)
{
    check.naps = count_naps();
}

static void note_disturbed(struct range_visitor *visitor, struct range pages)
{
    (void)visitor, (void)pages;
    check.disturbed = true;
}

static bool written_in_pause(uintptr_t source)
{
    if (check.scene == VERIFY_TRACKED) {
        check.disturbed = false;
        const struct range pages = {align_down(source, PAGE_BYTES), align_up(source + ADDRESS_BYTES, PAGE_BYTES)};
        pages_find(pages, PAGES_DIRTY, &(struct range_visitor){note_disturbed});
    } else if (check.scene == VERIFY_STOPPED && !check.disturbed) {
        os_sleep(WAKING_TIME);
        check.disturbed = count_naps() != check.naps;
    }
    return check.disturbed;
}

static void check_pointer(uintptr_t source, uintptr_t address)
{
    const struct cell cell = cell_at(address);
    if (!cell.span || space_tracing(cell.span->space) == TRACE_ROOT || !cell_is_allocated(cell) ||
        (marked_cells(check.plan, cell.span, cell.index / 64) | load_relaxed(&cell_word(cell)->fresh)) & cell_bit(cell))
        return;
    /* A dangling pointer that led nowhere when the marker read it may lead to a span that has been made since. */
    if (check.scene == VERIFY_TRACKED && load_relaxed(&cell.span->birth) == load_relaxed(&spans.epoch))
        return;
    if (!exclusions_touch(range_of(source, ADDRESS_BYTES)) && !written_in_pause(source))
        die("RTGC_VERIFY: the block at 0x%lx is not marked, but 0x%lx points to it", cell_range(cell).start, source);
}

static void check_copy(struct reader *reader, struct range copy, uintptr_t origin)
{
    (void)reader;
    for (uintptr_t at = copy.start; at + ADDRESS_BYTES <= copy.end; at++) {
        const uintptr_t address = filter_read_address(at);
        if (!heap_has(address))
            continue;
        check_pointer(origin + (at - copy.start), address);
        if (is_end_of_snug_cell(address))
            check_pointer(origin + (at - copy.start), address - 1);
    }
}

static void check_bytes(struct range bytes, struct reader *reader)
{
    if (!heap_is_guarded(bytes)) {
        check_copy(reader, bytes, bytes.start);
        return;
    }
    for (uintptr_t at = bytes.start; at < bytes.end; at += READER_BYTES - PAGES_MARGIN) {
        const struct range piece = range_clip(range_of(at, READER_BYTES), bytes);
        if (pages_copy(&piece, 1, reader->buffer))
            check_copy(reader, range_of((uintptr_t)reader->buffer, range_bytes(piece)), at);
    }
}

struct object_checker {
    struct range_visitor visitor;
    struct reader *reader;
};

static void check_objects(struct range_visitor *visitor, struct range objects)
{
    check_bytes(objects, ((struct object_checker *)visitor)->reader);
}

static void check_cell(struct cell cell, struct reader *reader)
{
    struct object_checker checker = {{check_objects}, reader};
    if (space_tracing(cell.span->space) == TRACE_DESCRIBED)
        marking.describe(cell_range(cell), &checker.visitor);
    else if (cell.span->space != SPACE_TYPED || !current_client()->visit_objects(cell_range(cell), &checker.visitor))
        check_bytes(cell_range(cell), reader);
}

static void check_heap(struct reader *reader)
{
    FOR_EACH_SPAN(span) {
        const enum tracing tracing = space_tracing(span->space);
        for (size_t word = 0; tracing != TRACE_OPAQUE && word < span->words; word++) {
            uint64_t cells = span_allocated(span, word) &
                             (tracing == TRACE_ROOT ? UINT64_MAX : marked_cells(check.plan, span, word));
            for (; cells; cells &= cells - 1)
                check_cell((struct cell){span, word * 64 + lowest_bit(cells)}, reader);
        }
    }
}

bool verify_marks(struct plan plan, enum verify_scene scene)
{
    if (!settings.verify || !roots_list_mappings())
        return false;
    check.plan = plan;
    check.scene = scene;
    check.disturbed = false;
    struct reader *reader = reader_begin();
    reader->consume = check_copy;
    const bool complete = roots_read_private(reader) && (scene == VERIFY_SNAPSHOT || roots_read_shared_pages(reader));
    reader_flush(reader);
    check_heap(reader);
    return complete && !(scene == VERIFY_STOPPED && check.disturbed);
}
