#include "core/process/alloc.h"

#include "core/base/settings.h"
#include "core/cycle/collector.h"
#include "core/cycle/pacer.h"
#include "core/cycle/quarantine.h"
#include "core/heap/client.h"
#include "core/heap/lifetime.h"
#include "core/heap/reclaiming.h"
#include "core/os/limits.h"
#include "core/os/message.h"
#include "core/process/process.h"
#include "core/process/tagged_alloc.h"
#include "core/threads/dormancy.h"
#include "core/threads/registration.h"
#include "core/trace/kernel_roots.h"

#include <string.h>

static unsigned class_for(const struct alloc_request *request)
{
    if (request->bytes >= LARGEST_CELL || request->alignment > BLOCK_BYTES)
        return LARGE_CLASS;
    /* Spans start on a block, so cells are aligned as their size is. The last class is a multiple of a block. */
    unsigned class = size_class_above(request->bytes | (max_of(request->alignment, 1) - 1));
    while (request->alignment && size_classes[class].cell_bytes & (request->alignment - 1))
        class ++;
    return class;
}

static uintptr_t hand_out_sole_cell(struct cell cell)
{
    /* A closing pause before the test has raised the flag; one after it finds the address and marks the cell. */
    const struct range bytes = cell_range(cell);
    keep_visible(bytes.start);
    if (load_relaxed(&heap.blacken) && space_tracing(cell.span->space) != TRACE_ROOT)
        atomic_fetch_or(&cell_word(cell)->fresh, cell_bit(cell));
    atomic_fetch_and_explicit(&cell_word(cell)->free, ~cell_bit(cell), memory_order_release);
    space_book(cell.span->space, (int64_t)range_bytes(bytes));
    return bytes.start;
}

static NO_INLINE uintptr_t take_tagged(const struct alloc_request *request, struct cursor *cursor, bool begins_batch)
{
    const site_tag site = site_of(CALLERS_FRAME());
    const bool is_witness = (begins_batch && witness_is_sampled(site, cursor->cell_bytes)) || witness_is_ordered(site);
    const struct cell witness = is_witness ? witness_allocate(request->space, cursor->span->class) : (struct cell){0};
    if (!witness.span)
        return cursor_take_tagged(cursor, load_relaxed(&cursor->at->free), site);
    tag_sole_cell(witness, site, request->bytes);
    return hand_out_sole_cell(witness);
}

static uintptr_t alloc_small(const struct alloc_request *request, unsigned class)
{
    struct local_heap *local = thread_heap(request->space);
    if (!local)
        return 0;
    struct cursor *cursor = &local->cursors[class];
    if (!load_relaxed(&cursor->at->free) && !cursor_advance(cursor)) {
        const size_t growth = local->growth;
        local->growth = 0;
        pacer_poll(growth);
        /* The thread may have slept, and have another heap now. */
        if (!(local = thread_heap(request->space)) || !local_heap_refill(local, class))
            return 0;
        cursor = &local->cursors[class];
    }
    const bool begins_batch = cursor->sites && cursor->batch <= 0;
    if (begins_batch)
        cursor_next_batch(cursor, tagged_batch_length(cursor->cell_bytes));
    const uintptr_t cell =
        cursor->sites ? take_tagged(request, cursor, begins_batch) : cursor_take(cursor, cursor_free_cells(cursor));
    if (request->zeroed)
        memset((void *)cell, 0, cursor->cell_bytes);
    return cell;
}

static size_t blocks_above(size_t bytes)
{
    return align_up(bytes + 1, BLOCK_BYTES);
}

static NO_INLINE uintptr_t alloc_large(const struct alloc_request *request)
{
    const size_t bytes = blocks_above(request->bytes);
    pacer_poll(bytes);
    struct local_heap *local = thread_heap(request->space);
    if (local)
        local_heap_read_mail(local, bytes / BLOCK_BYTES);
    struct span *span =
        span_create_large(request->space, (struct block_request){bytes, max_of(request->alignment, BLOCK_BYTES),
                                                                 .zeroed = request->zeroed});
    if (!span)
        return 0;
    const struct cell cell = {span, 0};
    if (space_is_malloc(span->space) && tags_are_on())
        tag_sole_cell(cell, site_of(CALLERS_FRAME()), request->bytes);
    return hand_out_sole_cell(cell);
}

uintptr_t alloc_once(const struct alloc_request *request)
{
    const unsigned class = class_for(request);
    return class == LARGE_CLASS ? alloc_large(request) : alloc_small(request, class);
}

static bool could_ever_fit(const struct alloc_request *request)
{
    return request->bytes < min_of(HEAP_CAPACITY, settings.heap_max) && request->alignment < HEAP_CAPACITY;
}

uintptr_t alloc_cell(struct alloc_request request)
{
    if (!process_has_heap() || !could_ever_fit(&request))
        return 0;
    uintptr_t cell = alloc_once(&request);
    if (likely(cell) || heap_is_walled_in() || (request.bytes >= LARGEST_CELL && request.bytes > limits_mappable()))
        return cell;
    thread_trim_heaps();
    local_heaps_tend();
    if ((cell = alloc_once(&request)))
        return cell;
    collector_collect();
    /* There is a reserve only if there are movable objects. */
    if ((cell = alloc_once(&request)) || !load_relaxed(&heap.reserve))
        return cell;
    return current_client()->allocate_at_limit(&request);
}

static _Noreturn void die_of_double_free(const char *caller, uintptr_t address)
{
    die("%s(0x%lx): double free: the block has been freed already", caller, address);
}

/* A glance may have missed the pointer. */
static NO_INLINE void note_use(struct cell cell, uintptr_t address)
{
    if (cell_is_proven_unreachable(cell))
        reclaiming_found_hidden_pointer(address);
    else
        cell_end_probation(cell);
}

static ALWAYS_INLINE struct cell find(uintptr_t address, const char *caller)
{
    const struct cell cell = cell_at(address);
    if (unlikely(!cell.span))
        die("%s(0x%lx): invalid pointer or double free: no block is allocated there", caller, address);
    if (unlikely(cell_range(cell).start != address))
        die("%s(0x%lx): invalid pointer: not the start of a block", caller, address);
    if (unlikely(cell.span->space != SPACE_MALLOC) && cell.span->space != SPACE_SAMPLED)
        die("%s(0x%lx): invalid pointer: a %s object is no malloc block", caller, address,
            cell.span->space == SPACE_TYPED ? "typed" : "libgc");
    if (unlikely(!cell_is_allocated(cell)) && !quarantine_is_on())
        die_of_double_free(caller, address);
    if (unlikely(load_relaxed(&cell.span->key) & SPAN_WATCHED)) {
        if (cell_is_on_probation(cell))
            note_use(cell, address);
        else if (!quarantine_is_on() && quarantine_holds(cell))
            die_of_double_free(caller, address);
    }
    if (unlikely(load_relaxed(&cell.span->key) & SPAN_OBSERVED))
        lifetime_end(address);
    return cell;
}

struct cell alloc_find(uintptr_t address, const char *caller)
{
    return find(address, caller);
}

static ALWAYS_INLINE void release(struct cell cell, uintptr_t address, struct local_heap *local)
{
    struct span *span = cell.span;
    struct cell_bits *word = cell_word(cell);
    if (unlikely(load_relaxed(&span->key) & SPAN_WATCHED) && cell_is_pinned(cell)) {
        if (!quarantine_withhold(cell))
            die_of_double_free("free", address);
    } else if (span_has_one_cell(span)) {
        if (span->solitary)
            witness_note_free(cell);
        if (!free_sole_cell(cell))
            die_of_double_free("free", address);
        pacer_poll_idle();
    } else if (span_owner(span) == local) {
        store_relaxed(&word->free, load_relaxed(&word->free) | cell_bit(cell));
        if (--span->countdown == 0)
            local_heap_reconsider(local, span);
    } else {
        if (!cells_return(word, cell_bit(cell)))
            die_of_double_free("free", address);
        span_notify_owner(span);
    }
    keep_visible(address);
}

void free_cell(struct cell cell)
{
    const enum space space = cell.span->space;
    if (quarantine_is_on() && space_tracing(space) != TRACE_ROOT)
        quarantine_add(cell);
    else
        release(cell, cell_range(cell).start, thread_heap_at_hand(space));
}

void free_slowly(uintptr_t address)
{
    const struct cell cell = find(address, "free");
    if (unlikely(quarantine_is_on()))
        quarantine_add(cell);
    else
        release(cell, address,
                unlikely(settings.leaks == LEAKS_REPORT) ? thread_heap_at_hand(cell.span->space)
                                                         : this_thread.malloc_heap);
}

bool resize_large(struct span *span, size_t bytes)
{
    if (bytes >= HEAP_CAPACITY)
        return false;
    const uintptr_t start = load_relaxed(&span->start);
    const size_t old = load_relaxed(&span->cell_bytes), wanted = blocks_above(bytes);
    /* A pointer into the part that was given up would come to point into another block. */
    if (wanted < old && quarantine_is_on())
        return false;
    if (wanted > old)
        pacer_poll(wanted - old);
    if (!span_resize_large(span, wanted))
        return false;
    span->slack = (uint32_t)(wanted - bytes);
    space_book(span->space, (int64_t)wanted - (int64_t)old);
    /* The sieve lacks the new part. Booking was a barrier, so a collector that sets the flag later sees the new size.
     */
    if (wanted > old && atomic_load(&span->sieved))
        kernel_roots_note(start);
    keep_visible(start);
    return true;
}

bool alloc_trim(void)
{
    if (!process_has_heap())
        return false;
    thread_trim_heaps();
    threads_take_idle_heaps(ALL_SLEEPERS);
    local_heaps_tend();
    return heap_purge(SIZE_MAX) != 0;
}
