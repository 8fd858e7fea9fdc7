#include "preload/command/target/remote_trace.h"

#include "core/os/filter.h"
#include "core/os/kernel.h"
#include "core/os/proc.h"

#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define PIECE_PAGES 256
#define PIECE_BYTES (PIECE_PAGES * PAGE_BYTES)
/* In an entry of pagemap. */
#define PAGE_PRESENT ((uint64_t)1 << 63)
#define PAGE_SWAPPED ((uint64_t)1 << 62)
#define PAGE_OF_FILE ((uint64_t)1 << 61)

enum content { CONTENT_BLOCKS, CONTENT_PRIVATE_ROOTS, CONTENT_SHARED_ROOTS };

struct tracer {
    const struct peek *peek;
    struct graph *graph;
    int pagemap;
};

static void scan(const struct tracer *tracer, struct range bytes, enum content content)
{
    static char buffer[PIECE_BYTES + ADDRESS_BYTES];
    peek_read(tracer->peek, (const void *)bytes.start, buffer, range_bytes(bytes));
    const struct range copy = range_of((uintptr_t)buffer, range_bytes(bytes));
    if (content == CONTENT_BLOCKS)
        graph_link_copy(tracer->graph, copy, bytes.start, 1);
    else
        graph_reach_from_copy(tracer->graph, copy);
}

/* Reading any other page would make the kernel fill it in. Without the pagemap, all of them are read. */
static bool holds_data(uint64_t entry, enum content content)
{
    return entry & (PAGE_PRESENT | PAGE_SWAPPED) && (content == CONTENT_SHARED_ROOTS || !(entry & PAGE_OF_FILE));
}

static void scan_piece(const struct tracer *tracer, uintptr_t start, struct range bounds, enum content content)
{
    /* One more, for a pointer that lies across the end of the piece. */
    uint64_t entries[PIECE_PAGES + 1] = {0};
    bounds.end = min_of(bounds.end, start + PIECE_BYTES + ADDRESS_BYTES - 1);
    const size_t bytes = (align_up(bounds.end, PAGE_BYTES) - start) / PAGE_BYTES * sizeof *entries;
    const bool is_known =
        pread(tracer->pagemap, entries, bytes, (off_t)(start / PAGE_BYTES * sizeof *entries)) == (ssize_t)bytes;
    for (size_t first = 0, end; first < PIECE_PAGES; first = end + 1) {
        for (end = first; end <= PIECE_PAGES && (!is_known || holds_data(entries[end], content));)
            end++;
        const struct range run =
            range_clip((struct range){start + first * PAGE_BYTES, start + end * PAGE_BYTES}, bounds);
        if (range_bytes(run))
            scan(tracer, run, content);
    }
}

static void scan_range(const struct tracer *tracer, struct range bytes, enum content content)
{
    for (uintptr_t at = align_down(bytes.start, PAGE_BYTES); at < bytes.end; at += PIECE_BYTES)
        scan_piece(tracer, at, bytes, content);
}

static void add_nodes(struct graph *graph, const struct remote_span *span)
{
    for (size_t index = 0; index < span->cells; index++) {
        if (!remote_cell_is_allocated(span, index))
            continue;
        graph_add(graph, remote_cell_range(span, index), span->cell_bytes, 1,
                  span->words[index / 64].tags.sites[index % 64]);
        if (span->is_snug)
            graph_note_snug(graph);
    }
}

static void scan_spans(const struct tracer *tracer, const struct remote_heap *remote, bool of_malloc)
{
    FOR_EACH_ITEM(span, remote->spans)
        if (span->is_malloc == of_malloc && !span->is_watched)
            scan_range(tracer, range_of(span->start, span->cells * span->cell_bytes),
                       of_malloc ? CONTENT_BLOCKS : CONTENT_PRIVATE_ROOTS);
}

/* Frames that have returned nearly always hold a copy of a leaked pointer. The stack pointer is the last but one of the
 * numbers that /proc gives for a sleeping thread; 0 if it is running. */
static uintptr_t stack_pointer(const struct target *target)
{
    struct proc_file file;
    proc_open(&file, target_path(target, "syscall"));
    const char *line = proc_next_line(&file), *last = line ? strrchr(line, ' ') : NULL;
    const char *field = last ? memrchr(line, ' ', (size_t)(last - line)) : NULL;
    const uintptr_t pointer = field ? strtoull(field, NULL, 16) : 0;
    proc_close(&file);
    return pointer;
}

static struct range live_part(const struct target *target, const struct mapping *mapping)
{
    const uintptr_t floor = strcmp(mapping->name, "[stack]") == 0 ? stack_pointer(target) - RED_ZONE : 0;
    return (struct range){range_has(mapping->range, floor) ? floor : mapping->range.start, mapping->range.end};
}

static bool scan_areas(const struct tracer *tracer, struct range territory)
{
    const area_list areas = target_areas(tracer->peek->target, true);
    FOR_EACH_ITEM(area, areas) {
        const struct mapping *mapping = &area->mapping;
        const bool is_shared = mapping->access[3] == 's';
        if (area->resident + area->swapped && !area->is_device && !ranges_overlap(mapping->range, territory) &&
            (!is_shared || mapping->access[1] == 'w'))
            scan_range(tracer, live_part(tracer->peek->target, mapping),
                       is_shared ? CONTENT_SHARED_ROOTS : CONTENT_PRIVATE_ROOTS);
    }
    return areas.count;
}

/* A server may hold its connections only there. */
static void scan_epoll_data(const struct tracer *tracer)
{
    const char *folder = target_path(tracer->peek->target, "fdinfo");
    struct proc_file descriptors, info;
    proc_open(&descriptors, folder);
    for (int descriptor; proc_next_number(&descriptors, &descriptor);) {
        proc_open(&info, format_string("%s/%d", folder, descriptor));
        for (const char *line, *data; (line = proc_next_line(&info));)
            if (text_starts_with(line, "tfd:") && (data = strstr(line, "data:")))
                graph_link(tracer->graph, NO_NODE, strtoull(data + strlen("data:"), NULL, 16) & ADDRESS_MASK);
        proc_close(&info);
    }
    proc_close(&descriptors);
}

/* A block that has been allocated meanwhile may be all that leads to older ones. */
static void scan_new_blocks(const struct tracer *tracer)
{
    const struct remote_heap later = remote_heap_read(tracer->peek);
    FOR_EACH_ITEM(span, later.spans)
        for (size_t index = 0; !span->is_watched && span->is_malloc && index < span->cells; index++) {
            const struct range cell = remote_cell_range(span, index);
            if (remote_cell_is_allocated(span, index) && graph_find(tracer->graph, cell.start) == NO_NODE)
                scan_range(tracer, cell, CONTENT_PRIVATE_ROOTS);
        }
}

bool remote_trace(const struct peek *peek, const struct remote_heap *remote, struct graph *graph)
{
    const struct tracer tracer = {peek, graph, proc_open_descriptor(target_path(peek->target, "pagemap"))};
    graph_clear(graph);
    FOR_EACH_ITEM(span, remote->spans)
        if (span->is_malloc)
            add_nodes(graph, span);
    scan_spans(&tracer, remote, true);
    scan_spans(&tracer, remote, false);
    const bool has_roots = scan_areas(&tracer, (struct range){remote->window.start, remote->window.end});
    scan_epoll_data(&tracer);
    scan_new_blocks(&tracer);
    os_close(tracer.pagemap);
    return has_roots && !graph->incomplete;
}
