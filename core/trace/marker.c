#include "core/trace/marker.h"

#include "core/base/settings.h"
#include "core/heap/client.h"
#include "core/heap/snug.h"
#include "core/heap/touched.h"
#include "core/os/pages.h"
#include "core/trace/exclusions.h"
#include "core/trace/inclusions.h"
#include "core/trace/sift.h"

#define STACK_CAPACITY (2 * GIB)
#define STACK_KEPT_BYTES (256 * KIB)
#define RESOLVE_AT_ONCE 64
#define LARGEST_GAP 256

struct marking marking = {.stack_limit = STACK_CAPACITY / sizeof(struct range)};

static NO_INLINE bool make_room(struct marker *marker)
{
    if (marker->top < marking.stack_limit && region_ensure(&marker->stack, (marker->top + 1) * sizeof(struct range)))
        return true;
    atomic_store(&marking.overflowed, true);
    return false;
}

static ALWAYS_INLINE void push(struct marker *marker, struct range bytes)
{
    if (likely(marker->top < min_of(load_relaxed(&marker->stack.mapped) / sizeof bytes, marking.stack_limit)) ||
        make_room(marker))
        marker_items(marker)[marker->top++] = bytes;
}

void marker_push(struct marker *marker, struct range bytes)
{
    push(marker, bytes);
}

static void push_visited(struct range_visitor *visitor, struct range bytes)
{
    /* An exclusion may have outlived the malloc block that it was in. */
    const struct span *span = likely(!exclusions.count) ? NULL : span_at(bytes.start);
    if (likely(!span || !space_is_malloc(span->space)))
        push((struct marker *)visitor, bytes);
    else
        for (struct range part; range_bytes(part = exclusions_next_part(&bytes));)
            push((struct marker *)visitor, part);
}

static void push_whole(struct range_visitor *visitor, struct range bytes)
{
    push((struct marker *)((char *)visitor - offsetof(struct marker, whole_pusher)), bytes);
}

struct marker *marker_create(void)
{
    struct marker *marker = store_take(&heap.stacks, sizeof *marker);
    if (!marker)
        return NULL;
    marker->pusher.visit = push_visited;
    marker->whole_pusher.visit = push_whole;
    store_relaxed(&marker->guard_seen, MARKER_NOT_READING);
    region_open(&marker->stack, STACK_CAPACITY);
    marking.filter = filter_choose();
    return region_ensure(&marker->stack, PAGE_BYTES) ? marker : NULL;
}

void marker_reset(struct marker *marker)
{
    const size_t mapped = load_relaxed(&marker->stack.mapped);
    marker->bottom = marker->top = 0;
    if (mapped > STACK_KEPT_BYTES)
        os_discard(range_of(marker->stack.start + STACK_KEPT_BYTES, mapped - STACK_KEPT_BYTES));
}

void marker_push_cells(struct marker *marker, struct range cells)
{
    cells_visit(cells, &marker->pusher);
}

/* Where a pointer leads. The span may be gone or elsewhere by the time that we use this. That does no harm: the cell
 * that then has this bit was written after the last harvest of dirty pages, and is scanned after the next. */
struct target {
    struct cell_bits *word;
    uint64_t bit;
    struct range bytes; /* empty if it holds no pointers */
    bool described;
};

static ALWAYS_INLINE bool is_described(struct plan plan, block_entry entry)
{
    return unlikely(entry_tracing(entry) == TRACE_DESCRIBED) && plan.kind != CYCLE_CHECK;
}

static ALWAYS_INLINE bool is_opaque(struct plan plan, block_entry entry)
{
    return entry_tracing(entry) == TRACE_OPAQUE && likely(plan.kind != CYCLE_CHECK);
}

static ALWAYS_INLINE bool locate(struct plan plan, uintptr_t address, size_t heap_size, struct target *target)
{
    const size_t offset = address - heap.base;
    if (unlikely(offset >= heap_size))
        return false;
    const block_entry entry = block_entry_at(offset);
    struct span *span = entry_span(entry);
    if (unlikely(!span || entry_tracing(entry) == TRACE_ROOT))
        return false;
    if (unlikely(entry_class(entry) == LARGE_CLASS)) {
        if (load_relaxed(&span->bits->mark))
            return false;
        *target = (struct target){span->bits, 1, span_blocks(span), is_described(plan, entry)};
    } else {
        const struct size_class *shape = &size_classes[entry_class(entry)];
        const uintptr_t start = entry_span_start(entry, address);
        const size_t index = divide_by_cell(address - start, shape->reciprocal).quotient;
        if (unlikely(index >= shape->cells))
            return false;
        *target =
            (struct target){&span->bits[index / 64], (uint64_t)1 << (index % 64),
                            range_of(start + index * shape->cell_bytes, shape->cell_bytes), is_described(plan, entry)};
    }
    if (is_opaque(plan, entry))
        target->bytes.end = target->bytes.start;
    return true;
}

/* A free cell is marked too, because a thread that is just taking it may hold the only pointer. */
static ALWAYS_INLINE void shade(struct marker *marker, const struct target *target)
{
    struct cell_bits *word = target->word;
    const uint64_t marks = load_relaxed(&word->mark);
    if (marks & target->bit)
        return;
    if (!marker->shared)
        store_relaxed(&word->mark, marks | target->bit);
    else if (atomic_fetch_or(&word->mark, target->bit) & target->bit)
        return;
    /* The verifier cannot tell what a cell held before it was allocated again from what was stored since. */
    if ((load_relaxed(&word->returned) | load_relaxed(&word->free)) & target->bit && !settings.verify)
        return;
    const size_t bytes = target->bytes.end - target->bytes.start;
    marker->shaded += bytes;
    if (unlikely(target->described)) {
        marking.describe(target->bytes, &marker->pusher);
    } else if (likely(bytes - 1 < PAGE_BYTES - 1)) {
        /* Starts the page walk early, and apart from the others: a burst of them in fetch_batch would stall it. */
        __builtin_prefetch((const void *)target->bytes.start, 0, 2);
        push(marker, target->bytes);
    } else if (bytes) {
        cells_visit(target->bytes, &marker->whole_pusher);
    }
}

/* Passes over the leading addresses that lead to marked cells or nowhere, which in a rescan is nearly all of them. The
 * branch is predictable, so the processor overlaps the cache misses by itself. */
static ALWAYS_INLINE size_t skip_marked(struct plan plan, const uintptr_t *addresses, size_t done, size_t count,
                                        size_t heap_size)
{
    for (struct target target; done < count; done++)
        if (locate(plan, addresses[done], heap_size, &target) &&
            unlikely(!(load_relaxed(&target.word->mark) & target.bit)))
            break;
    return done;
}

static void mark_all(struct marker *marker, const uintptr_t *addresses, size_t count)
{
    const struct plan plan = marker->plan;
    const size_t heap_size = atomic_load(&heap.size);
    for (size_t done = 0; (done = skip_marked(plan, addresses, done, count, heap_size)) < count;) {
        struct target targets[RESOLVE_AT_ONCE];
        size_t located = 0;
        for (const size_t end = min_of(done + RESOLVE_AT_ONCE, count); done < end; done++)
            if (locate(plan, addresses[done], heap_size, &targets[located]))
                __builtin_prefetch(targets[located++].word, 1);
        for (size_t i = 0; i < located; i++)
            shade(marker, &targets[i]);
    }
}

static void sift_and_mark(struct marker *marker, uintptr_t *addresses, size_t count)
{
    mark_all(marker, addresses, unlikely(marker->plan.sieves) ? sift_addresses(addresses, count) : count);
}

static NO_INLINE void mark_snug_cells_by_their_ends(struct marker *marker, const uintptr_t *addresses, size_t count)
{
    for (size_t done = 0; done < count;) {
        size_t ends = 0;
        for (; done < count && ends < COUNT_OF(marker->last_bytes); done++)
            if (is_end_of_snug_cell(addresses[done]))
                marker->last_bytes[ends++] = addresses[done] - 1;
        sift_and_mark(marker, marker->last_bytes, ends);
    }
}

/* Every pointer that the marker finds or is given comes through here. */
static void follow(struct marker *marker, uintptr_t *addresses, size_t count)
{
    /* The addresses were read first, so none is of a snug cell unless the flag is set. */
    if (atomic_load(&snug.in_use) && marker->plan.kind != CYCLE_SURVEY)
        mark_snug_cells_by_their_ends(marker, addresses, count);
    sift_and_mark(marker, addresses, count);
}

void marker_mark(struct marker *marker, uintptr_t address)
{
    follow(marker, &address, 1);
}

static void scan_batch(struct marker *marker, const struct range *ranges, size_t count)
{
    const struct filter filter = filter_up_to(heap_range().end - 1);
    follow(marker, marker->found, marking.filter(filter, ranges, count, marker->found));
}

/* Cuts the first `most` bytes off `*rest`, and with them the start of any address that straddles the cut. */
static ALWAYS_INLINE struct range cut(struct range *rest, size_t most)
{
    const struct range front = range_clip(*rest, range_of(rest->start, most + ADDRESS_BYTES - 1));
    rest->start = front.end == rest->end ? rest->end : rest->start + most;
    return front;
}

void marker_scan(struct marker *marker, struct range bytes)
{
    while (range_bytes(bytes)) {
        const struct range piece = cut(&bytes, MARKER_BATCH_BYTES);
        scan_batch(marker, &piece, 1);
    }
}

struct batch {
    size_t count;
    struct range ranges[MARKER_BATCH_RANGES];
};

/* A large block may be freed or moved while it waits. Reading on would bring its pages back. */
static struct range unless_freed(struct range chunk)
{
    return heap_has(chunk.start) && !span_at(chunk.start) && !span_at(chunk.end - 1) ? range_of(chunk.start, 0) : chunk;
}

static void fetch_batch(struct marker *marker, struct batch *batch)
{
    struct range *items = marker_items(marker);
    size_t top = marker->top, count = 0, bytes = 0;
    for (; count < MARKER_BATCH_RANGES && bytes < MARKER_BATCH_BYTES && top > marker->bottom; count++) {
        struct range piece = items[top - 1];
        if (likely(piece.end - piece.start <= MARKER_CHUNK_BYTES + ADDRESS_BYTES))
            top--;
        else
            piece = unless_freed(cut(&items[top - 1], MARKER_CHUNK_BYTES));
        __builtin_prefetch((const void *)piece.start, 0, 2);
        const uintptr_t head_end = min_of(piece.end, piece.start + FILTER_LOOKAHEAD);
        __builtin_prefetch((const void *)(head_end - 1), 0, 2);
        for (uintptr_t line = piece.start + CACHE_LINE; line + CACHE_LINE < head_end; line += CACHE_LINE)
            __builtin_prefetch((const void *)line, 0, 2);
        bytes += piece.end - piece.start;
        batch->ranges[count] = piece;
    }
    batch->count = count;
    marker->scanned += bytes;
    if (top == marker->bottom)
        top = marker->bottom = 0;
    marker->top = top;
}

/* Scans by copy whatever the program may have made unreadable, and takes it out of the batch. */
static NO_INLINE void divert_guarded(struct marker *marker, struct batch *batch)
{
    size_t kept = 0;
    for (size_t i = 0; i < batch->count; i++) {
        const struct range range = batch->ranges[i];
        if (!heap_is_guarded(range)) {
            batch->ranges[kept++] = range;
            continue;
        }
        uint8_t copy[MARKER_CHUNK_BYTES + ADDRESS_BYTES];
        if (pages_copy(&range, 1, copy))
            marker_scan(marker, range_of((uintptr_t)copy, range_bytes(range)));
        else
            atomic_store(&marking.failed, true);
    }
    batch->count = kept;
}

void marker_work(struct marker *marker, size_t batches)
{
    /* See guard_range: it either sees that we are reading, or we see its generation. */
    atomic_store(&marker->guard_seen, 0);
    struct batch pair[2], *current = &pair[0], *next = &pair[1];
    fetch_batch(marker, current);
    for (size_t done = 1; current->count; done++) {
        next->count = 0;
        if (done < batches)
            fetch_batch(marker, next);
        const uint64_t generation = guard_generation();
        if (unlikely(generation)) {
            atomic_store_explicit(&marker->guard_seen, generation, memory_order_release);
            divert_guarded(marker, current);
        }
        scan_batch(marker, current->ranges, current->count);
        if (!next->count && done < batches)
            fetch_batch(marker, next);
        struct batch *scanned = current;
        current = next;
        next = scanned;
    }
    atomic_store_explicit(&marker->guard_seen, MARKER_NOT_READING, memory_order_release);
}

static uint64_t black_cells(struct plan plan, struct span *span, size_t word, enum tracing tracing)
{
    if (tracing == TRACE_ROOT)
        return span_allocated(span, word);
    /* Those that were allocated after marking began have no mark to show for it. */
    const uint64_t kept = unlikely(plan.keeps_blocks) && !plan.sieves && space_is_malloc(span->space)
                              ? span_allocated(span, word) & ~quarantined_cells(span, word)
                              : 0;
    return (marked_cells(plan, span, word) | kept) & (settings.verify ? UINT64_MAX : span_allocated(span, word));
}

/* Without a shared page of zeros, even reading a margin would make its page look written, and each round would fill one
 * more. */
static void visit_part(struct span *span, struct range part, struct range_visitor *visitor)
{
    if (span_has_holes(span))
        touched_visit(part, visitor);
    else
        visitor->visit(visitor, part);
}

struct describer {
    struct range_visitor visitor, *next;
};

static void describe_visited(struct range_visitor *visitor, struct range cells)
{
    marking.describe(cells, ((struct describer *)visitor)->next);
}

/* Returns where the next span may start. `bounds` is `pages` and the few bytes on either side. */
static uintptr_t visit_black_in_span(struct plan plan, uintptr_t at, struct range pages, struct range bounds,
                                     struct range_visitor *visitor)
{
    const block_entry entry = block_entry_at(at - heap.base);
    struct span *span = entry_span(entry);
    const uintptr_t block_end = align_down(at, BLOCK_BYTES) + BLOCK_BYTES;
    if (!span || is_opaque(plan, entry))
        return block_end;
    struct describer describer = {{describe_visited}, visitor};
    if (is_described(plan, entry))
        visitor = &describer.visitor;
    if (entry_class(entry) == LARGE_CLASS) {
        const struct range cell = span_blocks(span);
        if (!range_has(cell, at))
            return block_end;
        if (black_cells(plan, span, 0, entry_tracing(entry)) & 1) {
            const struct range part = range_clip(cell, bounds);
            if (span->space == SPACE_TYPED && current_client()->visit_objects(part, visitor))
                return cell.end;
            if (part.start == cell.start && part.end == cell.end)
                cells_visit(cell, visitor);
            else
                visit_part(span, part, visitor);
        }
        return cell.end;
    }
    const struct size_class *shape = &size_classes[entry_class(entry)];
    const uintptr_t start = entry_span_start(entry, at), end = start + shape->blocks * BLOCK_BYTES;
    const size_t first = divide_by_cell(at - start, shape->reciprocal).quotient;
    const size_t beyond =
        min_of(divide_by_cell(min_of(pages.end, end) - 1 - start, shape->reciprocal).quotient + 1, shape->cells);
    for (size_t word = first / 64; word * 64 < beyond; word++) {
        uint64_t cells = black_cells(plan, span, word, entry_tracing(entry)) & low_bits(beyond - word * 64) &
                         ~low_bits(excess(first, word * 64));
        /* The cells in between are mostly freed and so cleared ones, which are quicker to read than to step over. */
        if (unlikely(plan_only_releases(plan)) && cells && shape->cell_bytes <= LARGEST_GAP && !settings.verify)
            cells = ~low_bits(lowest_bit(cells)) & UINT64_MAX >> __builtin_clzll(cells);
        for (const uintptr_t origin = start + word * 64 * shape->cell_bytes; cells;) {
            const struct range run = take_bit_run(&cells);
            const struct range part = range_clip(
                (struct range){origin + run.start * shape->cell_bytes, origin + run.end * shape->cell_bytes}, bounds);
            if (likely(shape->cell_bytes < PAGE_BYTES))
                visitor->visit(visitor, part);
            else
                visit_part(span, part, visitor);
        }
    }
    return end;
}

void heap_visit_black(struct plan plan, struct range pages, struct range_visitor *visitor)
{
    const struct range bounds = {pages.start - (ADDRESS_BYTES - 1), pages.end + (ADDRESS_BYTES - 1)};
    for (uintptr_t at = pages.start; at < pages.end;)
        at = visit_black_in_span(plan, at, pages, bounds, visitor);
    inclusions_visit(bounds, visitor);
}

size_t heap_black_bytes(struct plan plan, struct range pages)
{
    struct byte_counter counter = byte_counter_new();
    heap_visit_black(plan, pages, &counter.visitor);
    return counter.bytes;
}

void marker_rescan(struct marker *marker, struct range pages)
{
    heap_visit_black(marker->plan, pages, &marker->pusher);
}
