#include "core/leaks/dangling.h"

#include "core/leaks/dossier.h"
#include "core/leaks/garbage.h"
#include "core/trace/markers.h"

#include <string.h>

static struct {
    struct reader *reader;
    bool any; /* some cell may be pinned */
} pins;

/* Not in `free`, since programs get away with reading a block just after that. */
static void clear(const struct span *span, size_t word, uint64_t cells)
{
    struct marker *marker = markers_leader();
    /* As in marker_work: guard_range either waits for us, or we see its guard. */
    atomic_store(&marker->guard_seen, 0);
    while (cells) {
        const struct range bytes = take_cell_run(span, word, &cells);
        if (!guard_generation() || !heap_is_guarded(bytes))
            memset((void *)bytes.start, 0, range_bytes(bytes));
    }
    atomic_store(&marker->guard_seen, MARKER_NOT_READING);
}

void dangling_unpin(void)
{
    if (!pins.any)
        return;
    pins.any = false;
    FOR_EACH_SPAN(span) {
        struct tag_word *tags = atomic_load(&span->tags);
        for (size_t word = 0; tags && word < tags_word_count(span); word++) {
            const uint64_t pinned = load_relaxed(&tags[word].pinned);
            if (!pinned)
                continue;
            store_relaxed(&tags[word].pinned, 0);
            clear(span, word, pinned & quarantined_cells(span, word));
        }
    }
}

/* The span may be changing hands. A wrong pin only keeps one cell from being used again until the next sift. */
static void pin(struct cell cell)
{
    struct tag_word *tags = cell.span && !span_has_one_cell(cell.span) ? span_tags(cell.span, cell.index / 64) : NULL;
    if (!tags || cell_is_on_probation(cell) || quarantined_cells(cell.span, cell.index / 64) & cell_bit(cell))
        return;
    store_relaxed(&tags->pinned, load_relaxed(&tags->pinned) | cell_bit(cell));
    span_watch(cell.span, true);
    pins.any = true;
}

static void pin_targets(struct reader *reader, struct range copy, uintptr_t origin)
{
    (void)reader;
    const uintptr_t first = copy.start + (align_up(origin, sizeof origin) - origin);
    for (uintptr_t at = first; at + sizeof at <= copy.end; at += sizeof at)
        pin(cell_at(filter_read_address(at)));
}

static void read_if_held(const struct garbage *garbage)
{
    if (garbage->site != NO_SITE && dossier_of(garbage->site)->verdict == VERDICT_CONVICTED)
        cells_read_some(pins.reader, garbage->span, garbage->word,
                        garbage_readable(garbage) & ~garbage->tags->candidate);
}

void dangling_pin(void)
{
    pins.reader = reader_begin();
    pins.reader->consume = pin_targets;
    garbage_visit(read_if_held);
    reader_flush(pins.reader);
}
