#include "preload/command/target/remote_heap.h"

#include "core/base/sort.h"

#include <string.h>

/* Ends a list that runs in a circle. */
#define MOST_SPANS (2 * HEAP_CAPACITY / BLOCK_BYTES)

union span_copy {
    struct span span;
    char bytes[sizeof(struct span) + MOST_SPAN_WORDS * (sizeof(struct cell_bits) + sizeof(struct cold_bits))];
};

static bool makes_sense(const struct span *span, const struct window *bounds)
{
    const struct range heap_bounds = {bounds->heap, bounds->end};
    return span->words <= MOST_SPAN_WORDS && span->words == (span->cells + (size_t)63) / 64 && span->cell_bytes &&
           span->cell_bytes <= HEAP_CAPACITY && range_has(heap_bounds, span->start) &&
           span->cells * span->cell_bytes <= heap_bounds.end - span->start;
}

static bool has_blocks(const struct span *span)
{
    uint64_t any = 0;
    for (size_t word = 0; word < span->words; word++)
        any |= span_allocated(span, word);
    return any;
}

static struct remote_span copy_span(const struct peek *peek, struct span *span)
{
    static struct tag_word tags[MOST_SPAN_WORDS];
    struct remote_span copy = {span->start,
                               span->cell_bytes,
                               span->cells,
                               space_is_malloc(span->space),
                               class_is_snug(span->class),
                               .words = take_memory(span->words * sizeof *copy.words)};
    const bool has_tags = span->tagged && peek_read(peek, span->tags, tags, tags_word_count(span) * sizeof *tags);
    for (size_t word = 0; word < span->words; word++) {
        copy.words[word].allocated = span_allocated(span, word) & ~quarantined_cells(span, word);
        if (has_tags)
            copy.words[word].tags = tags[span->solitary ? 0 : word];
        copy.is_watched |= span_has_one_cell(span) && copy.words[word].tags.watched & copy.words[word].allocated;
    }
    return copy;
}

struct remote_heap remote_heap_read(const struct peek *peek)
{
    static union span_copy copy;
    struct remote_heap remote = {0};
    struct spans all;
    peek_read(peek, peek->beacon.window, &remote.window, sizeof remote.window);
    peek_read(peek, peek->beacon.spans, &all, sizeof all);
    const struct span *address = all.newest;
    for (size_t count = 0; address && count < MOST_SPANS; count++, address = copy.span.older) {
        /* A record may end just before unmapped memory. */
        peek_read(peek, address, &copy, sizeof copy);
        if (makes_sense(&copy.span, &remote.window) && has_blocks(&copy.span))
            *LIST_ADD(remote.spans) = copy_span(peek, &copy.span);
    }
    SORT_BY(struct remote_span, remote.spans.items, remote.spans.count, start);
    return remote;
}

void remote_site_read(const struct peek *peek, site_tag tag, struct site *site)
{
    struct region records;
    peek_read(peek, &peek->beacon.sites->records, &records, sizeof records);
    if (tag == NO_SITE || !peek_read(peek, (const struct site *)records.start + tag, site, sizeof *site) ||
        site->depth > SITE_DEPTH)
        memset(site, 0, sizeof *site);
}
