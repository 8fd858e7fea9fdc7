#include "core/heap/snug.h"

#include "core/base/settings.h"
#include "core/base/stats.h"

#define SNUG_FROM (4 * MIB)
/* Going back to padded cells costs more than never leaving them, since the snug spans empty slowly. So padding stays
 * unless it is this part of the small spans. For one size it is from a ninth to a half. */
#define COSTLY_PART 12
/* A survey may miss a few live blocks, so garbage counts from this amount and this part of its size's blocks. */
#define LEAST_GARBAGE (256 * KIB)
#define GARBAGE_PART 64
/* The growth of the snug spans from one review to the next: this much, and this part of the heap. */
#define LEAST_REVIEW_STEP (8 * MIB)
#define REVIEW_PART 8

struct snug snug;

static struct {
    _Atomic size_t demand;        /* bytes of padded spans that were made for the size */
    _Atomic uint8_t padded_class; /* of the last of those, which depends on the alignment */
    _Atomic bool barred;
} sizes[SNUG_CLASSES];

static size_t review_at = LEAST_REVIEW_STEP;

static size_t bytes_of(unsigned number)
{
    return CELL_ALIGNMENT << number;
}

static void choose_class(size_t bytes, unsigned class)
{
    atomic_store(&snug.classes[size_slot(bytes)], (uint8_t) class);
}

void snug_init(void)
{
    for (size_t slot = 0; slot < COUNT_OF(snug.classes); slot++) {
        const size_t bytes = slot <= LARGEST_OWN_SLOT ? slot : (slot - SHARED_SLOTS_FROM) / 2 * SLOT_STEP;
        store_relaxed(&snug.classes[slot], (uint8_t)size_class_above(bytes));
    }
}

static size_t bytes_in_classes(unsigned first, unsigned end)
{
    size_t bytes = 0;
    for (unsigned class = first; class < end; class ++)
        bytes += load_relaxed(&spans.class_bytes[class]);
    return bytes;
}

/* An estimate, since other sizes share the class. */
static size_t padded_bytes(unsigned number)
{
    return min_of(load_relaxed(&sizes[number].demand),
                  load_relaxed(&spans.class_bytes[load_relaxed(&sizes[number].padded_class)]));
}

/* Is padding the powers of two a large part of what the small blocks would take with it? */
static bool padding_is_costly(void)
{
    size_t spent = 0, saved = 0;
    for (unsigned number = 0; number < SNUG_CLASSES; number++) {
        const size_t cell_bytes = size_classes[load_relaxed(&sizes[number].padded_class)].cell_bytes;
        if (!load_relaxed(&sizes[number].demand) || load_relaxed(&sizes[number].barred))
            continue;
        const size_t padding = excess(cell_bytes, bytes_of(number));
        spent += padded_bytes(number) / cell_bytes * padding;
        saved += load_relaxed(&spans.class_bytes[PADDED_CLASSES + number]) / bytes_of(number) * padding;
    }
    return spent + saved >= (bytes_in_classes(0, SMALL_CLASSES) + saved) / COSTLY_PART;
}

void snug_note_span(size_t bytes, const struct span *span)
{
    /* A report must name each leak, and safe free must not keep a freed block for its neighbour's sake. */
    if (class_is_snug(span->class) || settings.leaks == LEAKS_REPORT || settings.free == FREE_SAFE)
        return;
    const unsigned number = lowest_bit(bytes / CELL_ALIGNMENT);
    store_relaxed(&sizes[number].padded_class, span->class);
    /* Threads that race lose a span from the count. */
    store_relaxed(&sizes[number].demand, padded_bytes(number) + range_bytes(span_blocks(span)));
    if (padded_bytes(number) < SNUG_FROM || load_relaxed(&sizes[number].barred) || !padding_is_costly())
        return;
    atomic_store(&snug.in_use, true);
    choose_class(bytes, PADDED_CLASSES + number);
}

bool snug_needs_review(void)
{
    return bytes_in_classes(PADDED_CLASSES, SMALL_CLASSES) >= review_at;
}

struct census {
    size_t blocks, garbage; /* in bytes */
};

static void count_span(const struct span *span, struct census *census)
{
    const size_t cell_bytes = size_classes[span->class].cell_bytes;
    for (size_t word = 0; word < span->words; word++) {
        const uint64_t allocated = span_allocated(span, word);
        const uint64_t kept = load_relaxed(&span->bits[word].mark) | load_relaxed(&span->bits[word].fresh);
        census->blocks += count_bits(allocated) * cell_bytes;
        census->garbage += count_bits(allocated & ~kept) * cell_bytes;
    }
}

void snug_review(void)
{
    struct census by_class[SMALL_CLASSES] = {0};
    FOR_EACH_SPAN(span)
        if (span->space == SPACE_MALLOC && span->class != LARGE_CLASS)
            count_span(span, &by_class[span->class]);
    for (unsigned number = 0; number < SNUG_CLASSES; number++) {
        const unsigned padded = size_class_above(bytes_of(number));
        const struct census own = by_class[PADDED_CLASSES + number], other = by_class[padded];
        const bool leaks =
            own.garbage + other.garbage >= max_of(LEAST_GARBAGE, (own.blocks + other.blocks) / GARBAGE_PART);
        atomic_store(&sizes[number].barred, leaks);
        if (leaks) {
            store_relaxed(&sizes[number].demand, 0);
            choose_class(bytes_of(number), padded);
        }
    }
    review_at = bytes_in_classes(PADDED_CLASSES, SMALL_CLASSES) +
                max_of(load_relaxed(&stats.heap_bytes) / REVIEW_PART, LEAST_REVIEW_STEP);
}
