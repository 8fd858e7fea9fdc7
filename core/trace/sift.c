#include "core/trace/sift.h"

#include "core/base/settings.h"
#include "core/heap/tags.h"

#include <string.h>

#define LEAF_WORDS (BLOCK_BYTES / CELL_ALIGNMENT / 64)
#define KEPT_LEAVES ((size_t)512)
/* A span is steady while less than this part of it is free or in quarantine. */
#define CHURN_PART 8
/* A shorter stretch is quicker to read again than to track, and a longer one is cut up to be tracked for less time. */
#define SHORTEST_STRETCH (2 * BLOCK_BYTES)
#define LONGEST_STRETCH (8 * MIB)
/* Bytes read in a millisecond. */
#define FIRST_SPEED (4 * MIB)
#define LEAST_SPEED MIB

/* The sieve's bits for one block. */
struct leaf {
    uint64_t words[LEAF_WORDS];
};

typedef uint32_t leaf_number;
enum { EMPTY_LEAF, FULL_LEAF, FIRST_OWN_LEAF };

static size_t speed = FIRST_SPEED;

static struct {
    struct region table; /* a leaf_number for each of `blocks`, and one more for all other addresses */
    struct region leaves;
    size_t blocks, leaf_count;
} sieve;

static leaf_number *table(void)
{
    return (leaf_number *)sieve.table.start;
}

static struct leaf *leaves(void)
{
    return (struct leaf *)sieve.leaves.start;
}

static bool add_leaves(size_t count)
{
    if (!region_ensure(&sieve.leaves, (sieve.leaf_count + count) * sizeof(struct leaf)))
        return false;
    memset(leaves() + sieve.leaf_count, 0, count * sizeof(struct leaf));
    sieve.leaf_count += count;
    return true;
}

static void set_bits(uint64_t *words, struct range bits)
{
    for (size_t word = bits.start / 64; word * 64 < bits.end; word++)
        words[word] |= low_bits(bits.end - word * 64) & ~low_bits(excess(bits.start, word * 64));
}

static bool add_span(struct span *span, struct range blocks)
{
    const size_t first = (blocks.start - heap.base) >> BLOCK_SHIFT, count = range_bytes(blocks) >> BLOCK_SHIFT;
    const size_t first_leaf = sieve.leaf_count, granules = load_relaxed(&span->cell_bytes) / CELL_ALIGNMENT;
    const bool large = span->class == LARGE_CLASS;
    if (!large && !add_leaves(count))
        return false;
    /* A block that has changed hands while we chose may have a leaf already. */
    for (size_t i = 0; i < count; i++)
        table()[first + i] = large || table()[first + i] != EMPTY_LEAF ? FULL_LEAF : (leaf_number)(first_leaf + i);
    for (size_t word = 0; !large && word < span->words; word++)
        for (uint64_t cells = sift_candidates(span, word); cells;) {
            const struct range run = take_bit_run(&cells);
            set_bits((uint64_t *)(leaves() + first_leaf),
                     (struct range){(word * 64 + run.start) * granules, (word * 64 + run.end) * granules});
        }
    return true;
}

static uint64_t convicted_cells(struct plan plan, struct span *span, size_t word)
{
    const struct tag_word *tags = plan.has_condemned ? span_tags(span, word) : NULL;
    return tags ? tags->candidate & load_relaxed(&span_cold_bits(span, word)->probation) : 0;
}

/* Blocks that were allocated during the trace are taken to be live. libgc's objects mostly die young. */
static uint64_t unmarked_cells(struct plan plan, struct span *span, size_t word)
{
    if (space_tracing(span->space) == TRACE_ROOT)
        return 0;
    struct cell_bits *bits = &span->bits[word];
    const uint64_t unmarked = span_allocated(span, word) & ~load_relaxed(&bits->mark);
    const uint64_t young = load_relaxed(&bits->fresh) ? atomic_exchange(&bits->fresh, 0) : 0;
    if (!space_is_malloc(span->space))
        return unmarked;
    return unmarked & ~young & (plan.keeps_blocks ? quarantined_cells(span, word) : UINT64_MAX);
}

static bool choose_candidates(struct plan plan, struct span *span)
{
    /* First, so that a span which is made again from here on has none. */
    atomic_store(&span->sieved, true);
    uint64_t any = 0;
    for (size_t word = 0; word < span->words; word++)
        any |= span_cold_bits(span, word)->candidate =
            plan_sifts(plan) ? quarantined_cells(span, word) | convicted_cells(plan, span, word)
                             : unmarked_cells(plan, span, word);
    return any;
}

static bool clear_sieve(void)
{
    region_open(&sieve.table, ((HEAP_CAPACITY >> BLOCK_SHIFT) + 1) * sizeof(leaf_number));
    region_open(&sieve.leaves, ((HEAP_CAPACITY >> BLOCK_SHIFT) + FIRST_OWN_LEAF) * sizeof(struct leaf));
    sieve.blocks = atomic_load(&heap.size) >> BLOCK_SHIFT;
    sieve.leaf_count = 0;
    if (!region_ensure(&sieve.table, (sieve.blocks + 1) * sizeof(leaf_number)) || !add_leaves(FIRST_OWN_LEAF))
        return false;
    memset(table(), 0, (sieve.blocks + 1) * sizeof(leaf_number));
    memset(leaves() + FULL_LEAF, UINT8_MAX, sizeof(struct leaf));
    return true;
}

bool sift_begin(struct plan plan)
{
    if (!clear_sieve())
        return false;
    FOR_EACH_SPAN(span) {
        __builtin_prefetch(span->older);
        const bool any = choose_candidates(plan, span);
        /* The heap may have outgrown the table since it was cleared. */
        const struct range blocks = span_blocks(span);
        if (!any || !range_bytes(blocks) || blocks.end - heap.base > sieve.blocks << BLOCK_SHIFT)
            store_relaxed(&span->sieved, false);
        else if (!add_span(span, blocks))
            return false;
    }
    return true;
}

void sift_mark_others(void)
{
    FOR_EACH_SPAN(span)
        for (size_t word = 0; space_tracing(span->space) != TRACE_ROOT && word < span->words; word++)
            store_relaxed(&span->bits[word].mark, marked_cells((struct plan){.sieves = true}, span, word));
}

void sift_end(void)
{
    if (sieve.leaf_count > KEPT_LEAVES)
        os_discard((struct range){(uintptr_t)(leaves() + KEPT_LEAVES),
                                  align_up((uintptr_t)(leaves() + sieve.leaf_count), PAGE_BYTES)});
    sieve.leaf_count = 0;
}

size_t sift_addresses(uintptr_t *addresses, size_t count)
{
    const leaf_number *const numbers = table();
    const struct leaf *const all = leaves();
    const uintptr_t base = heap.base;
    const size_t blocks = sieve.blocks;
    size_t kept = 0;
    for (size_t i = 0; i < count; i++) {
        const uintptr_t address = addresses[i];
        const size_t offset = address - base, granule = offset / CELL_ALIGNMENT;
        const uint64_t word = all[numbers[min_of(offset >> BLOCK_SHIFT, blocks)]].words[granule / 64 % LEAF_WORDS];
        if (unlikely(word >> granule % 64 & 1))
            addresses[kept++] = address;
    }
    return kept;
}

/* The span may be changing hands. A wrong answer costs only time. */
static bool is_steady(struct span *span)
{
    size_t churning = 0;
    for (size_t word = 0; word < span->words; word++)
        churning += count_bits(quarantined_cells(span, word) | load_relaxed(&span->bits[word].free));
    return churning * CHURN_PART < span->cells;
}

void sift_visit_steady(struct range_visitor *visitor)
{
    const struct range all = heap_range();
    const struct span *last = NULL;
    bool steady = false;
    for (uintptr_t start = all.start, at = all.start; at <= all.end; at += BLOCK_BYTES) {
        struct span *span = at < all.end ? span_at(at) : NULL;
        steady = span && (span == last ? steady : is_steady(span));
        last = span;
        if (steady && at - start < LONGEST_STRETCH)
            continue;
        if (at - start >= SHORTEST_STRETCH)
            visitor->visit(visitor, (struct range){start, at});
        start = steady ? at : at + BLOCK_BYTES;
    }
}

size_t sift_allowance(void)
{
    return min_of(settings.pause, SECOND) / 2 * speed / MILLISECOND;
}

void sift_note_pause(size_t bytes, nanoseconds taken)
{
    /* The time for a small amount is mostly overhead. */
    if (bytes > sift_allowance() / 4)
        speed = max_of((speed + bytes * MILLISECOND / (taken + 1)) / 2, LEAST_SPEED);
}
