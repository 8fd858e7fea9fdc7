#include "precise-api/heap/slab.h"

#include "core/base/settings.h"

#include <emmintrin.h>

/* The smallest cells, of 16 bytes, need 64 << 6 states to a block. */
#define ROOMS 7
/* What a round at the limit may fill, beyond the slabs that it opens. */
#define LEAST_WORKING_ROOM (2 * BLOCK_BYTES)

struct slabs slabs = {.black = CELL_EVEN, .shaded = CELL_NO_STATE};
_Atomic bool precise_started;

static struct region table_region;
static struct slab_stack spare_records[ROOMS];

void slabs_init(void)
{
    region_open(&table_region, (HEAP_CAPACITY >> BLOCK_SHIFT) * sizeof *slabs.table);
    slabs.table = (struct slab * _Atomic *)table_region.start;
}

static uint64_t next_top(uint64_t top, uint32_t place)
{
    return ((top >> 32) + 1) << 32 | place;
}

void slab_push(struct slab_stack *stack, struct slab *slab)
{
    const uint32_t place = (uint32_t)(((uintptr_t)slab - heap.metadata.region.start) / CACHE_LINE + 1);
    uint64_t top = load_relaxed(&stack->top);
    do {
        store_relaxed(&slab->next_in_stack, (uint32_t)top);
    } while (!atomic_compare_exchange_weak(&stack->top, &top, next_top(top, place)));
}

struct slab *slab_pop(struct slab_stack *stack)
{
    for (uint64_t top = atomic_load(&stack->top); (uint32_t)top;) {
        struct slab *slab = (struct slab *)(heap.metadata.region.start + ((top & UINT32_MAX) - 1) * CACHE_LINE);
        if (atomic_compare_exchange_weak(&stack->top, &top, next_top(top, load_relaxed(&slab->next_in_stack))))
            return slab;
    }
    return NULL;
}

static struct slab *record_for(size_t cells)
{
    uint8_t room = 0;
    while ((size_t)64 << room < cells)
        room++;
    struct slab *slab = slab_pop(&spare_records[room]);
    if (!slab && (slab = store_take(&heap.metadata, sizeof *slab + ((size_t)64 << room))))
        slab->room = room;
    return slab;
}

static void fill_table(struct range blocks, struct slab *slab)
{
    for (uintptr_t block = blocks.start; block < blocks.end; block += BLOCK_BYTES)
        atomic_store_explicit(&slabs.table[(block - heap.base) >> BLOCK_SHIFT], slab, memory_order_release);
}

/* To the core a slab is a span of one allocated cell, and so a root of the conservative cycle. */
static struct span *take_span(struct slab_request request)
{
    struct span *span = span_create_large(
        SPACE_TYPED, (struct block_request){request.bytes, BLOCK_BYTES, .dense = request.bin, .zeroed = !request.bin,
                                            .from_reserve = request.from_reserve});
    if (!span)
        return NULL;
    const size_t end = span_blocks(span).end - heap.base;
    if (!region_ensure(&table_region, (end >> BLOCK_SHIFT) * sizeof *slabs.table)) {
        span_destroy(span);
        return NULL;
    }
    atomic_raise(&slabs.covered, end);
    store_relaxed(&span->bits[0].free, 0);
    return span;
}

/* `bytes` is negative for a slab that goes. */
static void account(const struct slab *slab, int64_t bytes)
{
    static _Atomic size_t movable, overhead;
    stat_add(&stats.typed_heap_bytes, (uint64_t)bytes);
    space_book(SPACE_TYPED, bytes);
    if (!slab->kind->movable || slab->cell_bytes > LARGEST_MOVABLE || settings.heap_max == NO_LIMIT)
        return;
    /* Threads that race may leave it a few slabs out of date. */
    const size_t total = atomic_fetch_add(&movable, (size_t)bytes) + (size_t)bytes;
    atomic_raise(&overhead, move_overhead(slab->bin));
    const size_t least = min_of(load_relaxed(&overhead) + LEAST_WORKING_ROOM, settings.heap_max / 8);
    store_relaxed(&heap.reserve, total ? least + total / RESERVE_PART : 0);
}

struct slab *slab_create(struct slab_request request)
{
    const size_t cells = request.bin ? request.bytes / (request.cell_bytes + request.kind->side_bytes) : 1;
    const size_t surcharge = cells * request.kind->surcharge;
    struct slab *slab = record_for(cells);
    if (!slab)
        return NULL;
    const bool paid = !surcharge || heap_charge(surcharge);
    slab->span = paid ? take_span(request) : NULL;
    if (!slab->span) {
        heap_refund(paid ? surcharge : 0);
        slab_push(&spare_records[slab->room], slab);
        return NULL;
    }
    slab->start = span_blocks(slab->span).start;
    slab->reciprocal = request.bin ? UINT64_MAX / request.cell_bytes + 1 : 0;
    slab->shape = request.shape;
    slab->cell_bytes = request.cell_bytes;
    slab->kind = request.kind;
    slab->cells = (uint32_t)cells;
    slab->bin = request.bin;
    slab->hollow = false;
    store_relaxed(&slab->held, true);
    account(slab, (int64_t)request.bytes);
    fill_table(span_blocks(slab->span), slab);
    slab->next = load_relaxed(&slabs.newest);
    while (!atomic_compare_exchange_weak(&slabs.newest, &slab->next, slab)) {
    }
    return slab;
}

static void unlink_slab(struct slab *slab, struct slab *newer)
{
    struct slab *first = slab;
    if (!newer && atomic_compare_exchange_strong(&slabs.newest, &first, slab->next))
        return;
    for (newer = newer ? newer : first; newer->next != slab;)
        newer = newer->next;
    newer->next = slab->next;
}

void slab_destroy(struct slab *slab, struct slab *newer)
{
    unlink_slab(slab, newer);
    const struct range blocks = span_blocks(slab->span);
    fill_table(blocks, NULL);
    store_relaxed(&slab->hashes, NULL);
    store_relaxed(&slab->pins, NULL);
    store_relaxed(&slab->span->bits[0].free, 1);
    span_destroy(slab->span);
    heap_refund(slab->cells * slab->kind->surcharge);
    if (!slab->hollow)
        account(slab, -(int64_t)range_bytes(blocks));
    slab_push(&spare_records[slab->room], slab);
}

void slab_hollow(struct slab *slab)
{
    if ((slab->hollow = span_hollow(slab->span)))
        account(slab, -(int64_t)range_bytes(span_blocks(slab->span)));
}

static ALWAYS_INLINE size_t find(const struct slab *slab, size_t index, size_t end, cell_state state, unsigned invert)
{
    const __m128i wanted = _mm_set1_epi8((char)state);
    for (size_t group = align_down(index, 16); group < end; group += 16) {
        const __m128i states = _mm_load_si128((const __m128i *)(uintptr_t)&slab->states[group]);
        const uint64_t found =
            ((unsigned)_mm_movemask_epi8(_mm_cmpeq_epi8(states, wanted)) ^ invert) & ~low_bits(excess(index, group));
        if (found)
            return min_of(group + lowest_bit(found), end);
    }
    return end;
}

size_t slab_find(const struct slab *slab, size_t index, cell_state state)
{
    return find(slab, index, slab->cells, state, 0);
}

size_t slab_find_other(const struct slab *slab, size_t index, cell_state state)
{
    return find(slab, index, slab->cells, state, UINT16_MAX);
}

size_t slab_count_free(const struct slab *slab, size_t first, size_t most)
{
    return find(slab, first, min_of(first + most, slab->cells), CELL_FREE, UINT16_MAX) - first;
}

bool slab_visit_objects(struct range range, struct range_visitor *visitor)
{
    const struct object first = object_at(range.start);
    const struct slab *slab = first.slab;
    if (!slab || slab->hollow)
        return true;
    for (size_t index = first.index; slab->bin && (index = slab_find_other(slab, index, CELL_FREE)) < slab->cells;) {
        const uintptr_t start = slab->start + index * slab->cell_bytes;
        if (start >= range.end)
            break;
        index = slab_find(slab, index + 1, CELL_FREE);
        visitor->visit(visitor, range_clip((struct range){start, slab->start + index * slab->cell_bytes}, range));
    }
    return slab->bin;
}
