#include "core/heap/span.h"

#include "core/base/settings.h"

struct spans spans;

/* Lock-free stacks of unused records. The low half is a record's place in the metadata, in cache lines, plus one; the
 * high half counts pops, so that a stale compare-and-swap fails. */
static _Atomic uint64_t pools[SPACE_COUNT][CLASS_COUNT];
/* Apart, since an ordinary record may still be in the inbox of its last owner. */
static _Atomic uint64_t solitary_pools[SPACE_COUNT][SMALL_CLASSES];

/* What a record never changes. */
struct record_kind {
    enum space space;
    unsigned class;
    bool solitary;
};

enum tracing space_tracing(enum space space)
{
    if (space == SPACE_GC_ATOMIC || space == SPACE_GC_ATOMIC_ROOT)
        return TRACE_OPAQUE;
    if (space == SPACE_GC_DESCRIBED)
        return TRACE_DESCRIBED;
    return space == SPACE_TYPED || space == SPACE_GC_ROOT ? TRACE_ROOT : TRACE_SCANNED;
}

size_t swept_bytes(void)
{
    size_t used = 0;
    for (enum space space = 0; space < SPACE_COUNT; space++)
        if (space_tracing(space) != TRACE_ROOT)
            used += space_used(space);
    return used;
}

size_t swept_bytes_counted(void)
{
    size_t used = 0;
    FOR_EACH_SPAN(span) {
        __builtin_prefetch(span->older);
        for (size_t word = 0; space_tracing(span->space) != TRACE_ROOT && word < span->words; word++)
            used += count_bits(span_allocated(span, word)) * load_relaxed(&span->cell_bytes);
    }
    return used;
}

static _Atomic uint64_t *pool_for(struct record_kind kind)
{
    return kind.solitary ? &solitary_pools[kind.space][kind.class] : &pools[kind.space][kind.class];
}

static void pool_push(struct span *span)
{
    _Atomic uint64_t *pool = pool_for((struct record_kind){span->space, span->class, span->solitary});
    const uint64_t place = ((uintptr_t)span - heap.metadata.region.start) / CACHE_LINE + 1;
    uint64_t top = load_relaxed(pool);
    do {
        store_relaxed(&span->next_in_pool, (uint32_t)top);
    } while (!atomic_compare_exchange_weak(pool, &top, (top & ~(uint64_t)UINT32_MAX) | place));
}

static struct span *pool_pop(struct record_kind kind)
{
    _Atomic uint64_t *pool = pool_for(kind);
    for (uint64_t top = atomic_load(pool); (uint32_t)top;) {
        struct span *span = (struct span *)(heap.metadata.region.start + ((top & UINT32_MAX) - 1) * CACHE_LINE);
        if (atomic_compare_exchange_weak(pool, &top, ((top >> 32) + 1) << 32 | load_relaxed(&span->next_in_pool)))
            return span;
    }
    return NULL;
}

static struct span *record_new(struct record_kind kind)
{
    const struct size_class *shape = &size_classes[kind.class];
    const size_t bitmaps = shape->words * (sizeof(struct cell_bits) + sizeof(struct cold_bits));
    const size_t notes = kind.space == SPACE_SAMPLED ? shape->cells * sizeof(struct cell_note) : 0;
    struct span *span = store_take(&heap.metadata, sizeof *span + bitmaps + notes);
    if (!span)
        return NULL;
    span->reciprocal = shape->reciprocal;
    span->cells = shape->cells;
    span->space = kind.space;
    span->class = (uint8_t)kind.class;
    span->solitary = kind.solitary;
    span->words = shape->words;
    store_relaxed(&span->cell_bytes, shape->cell_bytes);
    for (size_t word = 0; word < span->words; word++)
        store_relaxed(&span->bits[word].free, span_cell_mask(span, word));
    span->older = load_relaxed(&spans.newest);
    while (!atomic_compare_exchange_weak(&spans.newest, &span->older, span)) {
    }
    return span;
}

static block_slot *slot_of(uintptr_t address)
{
    return &heap.table[(address - heap.base) >> BLOCK_SHIFT];
}

static void span_publish(const struct span *span, struct range blocks)
{
    const uint64_t entry = (uintptr_t)span << 16 | (uint64_t)space_tracing(span->space) << 7 | span->class;
    const uint64_t step = span->class == LARGE_CLASS ? 0 : 1 << 9;
    block_slot *slots = slot_of(blocks.start);
    /* Release: pairs with block_entry_at. */
    for (size_t i = 0; i < range_bytes(blocks) >> BLOCK_SHIFT; i++)
        atomic_store_explicit(&slots[i], entry + i * step, memory_order_release);
}

static void withdraw(const struct span *span, struct range blocks)
{
    block_slot *slots = slot_of(blocks.start);
    for (size_t i = 0; i < range_bytes(blocks) >> BLOCK_SHIFT; i++)
        store_relaxed(&slots[i], 0);
    (span->hollow ? heap_vacate : heap_give)(blocks);
}

static bool is_counted_by_class(const struct span *span)
{
    return span->space == SPACE_MALLOC && !span_has_one_cell(span);
}

static struct span *create(struct record_kind kind, uintptr_t key, struct block_request request)
{
    struct span *span = pool_pop(kind);
    if (!span && !(span = record_new(kind)))
        return NULL;
    /* What an earlier span left in the blocks would look to the verifier like pointers that the marker missed. */
    request.zeroed |= settings.verify;
    size_t recycled;
    const uintptr_t start = heap_take(request, &recycled);
    if (!start) {
        pool_push(span);
        return NULL;
    }
    /* Release: in the order that span_blocks relies on. */
    if (kind.class == LARGE_CLASS)
        store_relaxed(&span->cell_bytes, 0);
    atomic_store_explicit(&span->start, start, memory_order_release);
    if (kind.class == LARGE_CLASS)
        atomic_store_explicit(&span->cell_bytes, request.bytes, memory_order_release);
    /* Release: a collector that sets this afterwards finds the new addresses. */
    atomic_store_explicit(&span->sieved, false, memory_order_release);
    store_relaxed(&span->key, settings.free == FREE_SAFE ? key | SPAN_WATCHED : key);
    store_relaxed(&span->kept, false);
    store_relaxed(&span->holes, HOLES_UNKNOWN);
    store_relaxed(&span->tagged, false);
    store_relaxed(&span->birth, load_relaxed(&spans.epoch));
    span->booked_free = (int16_t)span->cells;
    span->pages = !recycled ? SPAN_PAGES_CLEAR : recycled == request.bytes ? SPAN_PAGES_RECYCLED : SPAN_PAGES_MIXED;
    /* Release: an earlier owner that finds the record in its inbox and sees this state also sees the new key. */
    atomic_store_explicit(&span->state, SPAN_FULL, memory_order_release);
    if (is_counted_by_class(span))
        atomic_fetch_add_explicit(&spans.class_bytes[kind.class], request.bytes, memory_order_relaxed);
    span_publish(span, range_of(start, request.bytes));
    return span;
}

struct span *span_create(enum space space, unsigned class, uintptr_t key, bool dense)
{
    const size_t bytes = size_classes[class].blocks * BLOCK_BYTES;
    return create((struct record_kind){space, class, false}, key,
                  (struct block_request){bytes, BLOCK_BYTES, .dense = dense});
}

struct span *span_create_large(enum space space, struct block_request request)
{
    return create((struct record_kind){space, LARGE_CLASS, false}, 0, request);
}

static size_t solitary_charge(const struct span *span)
{
    return align_up(load_relaxed(&span->cell_bytes), PAGE_BYTES);
}

struct span *span_create_solitary(enum space space, unsigned class)
{
    const struct block_request request = {size_classes[class].blocks * BLOCK_BYTES, BLOCK_BYTES, .sparse = true};
    struct span *span = create((struct record_kind){space, class, true}, 0, request);
    if (span && span_hollow(span))
        stat_add(&stats.heap_bytes, solitary_charge(span));
    return span;
}

void span_destroy(struct span *span)
{
    store_relaxed(&span->state, SPAN_POOLED);
    if (is_counted_by_class(span))
        atomic_fetch_sub_explicit(&spans.class_bytes[span->class], range_bytes(span_blocks(span)),
                                  memory_order_relaxed);
    withdraw(span, span_blocks(span));
    span->hollow = false;
    pool_push(span);
}

bool free_sole_cell(struct cell cell)
{
    struct span *span = cell.span;
    if (atomic_fetch_or(&cell_word(cell)->free, cell_bit(cell)) & cell_bit(cell))
        return false;
    space_book(span->space, -(int64_t)load_relaxed(&span->cell_bytes));
    if (span->solitary && span->hollow)
        heap_refund(solitary_charge(span));
    span_destroy(span);
    return true;
}

bool span_hollow(struct span *span)
{
    if ((span->hollow = os_discard(span_blocks(span))))
        heap_refund(range_bytes(span_blocks(span)));
    return span->hollow;
}

bool span_resize_large(struct span *span, size_t bytes)
{
    const struct range old = span_blocks(span);
    const uintptr_t end = old.start + bytes;
    if (end > old.end && !heap_take_at((struct range){old.end, end}))
        return false;
    store_relaxed(&span->cell_bytes, bytes);
    store_relaxed(&span->holes, HOLES_UNKNOWN);
    store_relaxed(&span->birth, load_relaxed(&spans.epoch));
    if (end > old.end)
        span_publish(span, (struct range){old.end, end});
    else if (end < old.end)
        withdraw(span, (struct range){end, old.end});
    return true;
}
