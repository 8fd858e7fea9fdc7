#include "core/leaks/offsets.h"

#include "core/leaks/garbage.h"
#include "core/os/filter.h"
#include "core/os/mappings.h"

#include <string.h>

/* Values count modulo the size of a bitmap, and half a word must give the same remainder as the whole. */
#define MOST_BITS ((size_t)1 << 28)
#define WORDS_PER_PAGE (PAGE_BYTES / sizeof(uint64_t))
#define FEWEST_BITS ((size_t)1 << 22)
/* A base outside the heap is taken to lie in the same part of the address space as some mapping. */
#define PART_SHIFT 40
#define PARTS 128
/* Whether a word may be an offset from such a base goes by this many of its top bits, under its sign. */
#define FAR_HINT_BITS 12
#define FAR_HINT_SHIFT (48 - FAR_HINT_BITS)
/* Values of less than this size are so common that they are only ticked off, and entered in the bitmaps afterwards. */
#define SMALL_VALUES ((size_t)1 << 15)
/* A shift is looked at if it explains a group of witnesses and none of their first decoys. */
#define GROUP 3

/* Bits are set this many at a time, so that their cache misses overlap. */
#define QUEUE_LENGTH 64

/* Bounds the time that a bitmap full of noise can take. */
#define MOST_SHIFTS 20000

/* A bit stands for CELL_ALIGNMENT bytes of the heap, whatever the scale. */
enum bitmap {
    NEAR_BASE, /* one for each scale: offsets that are no larger than the heap */
    FAR_BASE = NEAR_BASE + SCALES,
    MOVED_POINTERS,
    STRAY_POINTERS, /* those of them that lead to no block, or to the last bytes of one */
    BITMAPS
};

/* One bitmap's words, and the positions of those that are not zero. */
struct values {
    uint64_t *words;
    uint32_t *occupied;
    size_t occupied_count, set_bits;
    bool *written; /* for each page of the words; some kernels give memory to a page that is merely read */
};

static struct {
    struct region scratch;
    size_t heap_size, bits;
    bool mapped_parts[PARTS + 2]; /* from the one before the first */
    bool may_be_far[1 << FAR_HINT_BITS];
    bool *small_values;
    struct values values[BITMAPS];
    struct {
        size_t bitmap, position;
    } queue[QUEUE_LENGTH];
    size_t queued;
    bool is_indexed;
} search;

static void note_part(uintptr_t address)
{
    for (size_t part = address >> PART_SHIFT;
         part <= (address >> PART_SHIFT) + 1 && part < COUNT_OF(search.mapped_parts); part++)
        search.mapped_parts[part] = true;
}

static size_t bytes_for(size_t bits)
{
    const size_t words = bits / 64;
    return words * (sizeof(uint64_t) + sizeof(uint32_t)) + align_up(words / WORDS_PER_PAGE, PAGE_BYTES);
}

static bool is_far_offset(uint64_t bytes)
{
    const uint64_t part = (heap.base - bytes + ((uint64_t)1 << PART_SHIFT)) >> PART_SHIFT;
    return part < COUNT_OF(search.mapped_parts) && search.mapped_parts[part];
}

/* The words that share a hint span at most two parts at any scale, so their ends will do. */
static void list_far_hints(void)
{
    _Static_assert(FAR_HINT_SHIFT + SCALES <= PART_SHIFT, "the largest scale shifts by SCALES");
    for (uint64_t hint = 0; hint < COUNT_OF(search.may_be_far); hint++) {
        const uint64_t first = (hint << FAR_HINT_SHIFT) - ADDRESS_MASK, last = first + low_bits(FAR_HINT_SHIFT);
        search.may_be_far[hint] = false;
        for (size_t scale = 0; scale < SCALES; scale++)
            search.may_be_far[hint] |=
                is_far_offset(first << scale_shift(scale)) || is_far_offset(last << scale_shift(scale));
    }
}

bool offsets_begin(void)
{
    search.heap_size = atomic_load(&heap.size);
    search.bits = FEWEST_BITS;
    while (search.bits < MOST_BITS && search.bits < search.heap_size / CELL_ALIGNMENT)
        search.bits *= 2;
    const size_t words = search.bits / 64, each = bytes_for(search.bits);
    region_open(&search.scratch, BITMAPS * bytes_for(MOST_BITS) + 2 * SMALL_VALUES);
    if (!scratch_take(&search.scratch, BITMAPS * each + 2 * SMALL_VALUES))
        return false;
    search.small_values = (bool *)(search.scratch.start + BITMAPS * each);
    for (size_t bitmap = 0; bitmap < BITMAPS; bitmap++) {
        uint64_t *start = (uint64_t *)(search.scratch.start + bitmap * each);
        uint32_t *occupied = (uint32_t *)(start + words);
        search.values[bitmap] = (struct values){start, occupied, 0, 0, (bool *)(occupied + words)};
    }
    search.is_indexed = false;
    search.queued = 0;
    memset(search.mapped_parts, 0, sizeof search.mapped_parts);
    note_part(0);
    FOR_EACH_MAPPING(mapping)
        if (!ranges_overlap(mapping->range, heap_territory()))
            note_part(mapping->range.start);
    list_far_hints();
    return true;
}

void offsets_end(void)
{
    scratch_give(&search.scratch);
}

static NO_INLINE void flush_queue(void)
{
    for (size_t i = 0; i < search.queued; i++) {
        const struct values *values = &search.values[search.queue[i].bitmap];
        const size_t position = search.queue[i].position;
        values->words[position / 64] |= (uint64_t)1 << position % 64;
        values->written[position / 64 / WORDS_PER_PAGE] = true;
    }
    search.queued = 0;
}

static ALWAYS_INLINE void set(size_t bitmap, uint64_t position)
{
    const size_t place = search.queued++, within = position & (search.bits - 1);
    __builtin_prefetch(&search.values[bitmap].words[within / 64], 1);
    search.queue[place].bitmap = bitmap;
    search.queue[place].position = within;
    if (unlikely(place + 1 == QUEUE_LENGTH))
        flush_queue();
}

static ALWAYS_INLINE void enter_near(int64_t value, size_t reach)
{
#pragma GCC unroll 4
    for (size_t scale = 0; scale < SCALES; scale++) {
        const uint64_t bytes = (uint64_t)value << scale_shift(scale);
        if (bytes + reach >= 2 * reach)
            return;
        set(NEAR_BASE + scale, bytes / CELL_ALIGNMENT);
    }
}

static ALWAYS_INLINE void note_near(int64_t value, size_t reach)
{
    if ((uint64_t)value + SMALL_VALUES < 2 * SMALL_VALUES)
        search.small_values[(uint64_t)value + SMALL_VALUES] = true;
    else
        enter_near(value, reach);
}

static NO_INLINE void note_far(uint64_t word)
{
    for (size_t scale = 0; scale < SCALES; scale++)
        if (is_far_offset(word << scale_shift(scale)))
            set(FAR_BASE, (word << scale_shift(scale)) / CELL_ALIGNMENT);
}

static bool is_in_use(struct cell cell)
{
    return cell.span && cell_is_allocated(cell);
}

/* Large blocks lie at regular steps, so ordinary pointers to their headers or ends would fit any shift by such a step.
 */
static bool is_ordinary_pointer(uintptr_t address)
{
    const block_entry entry = heap_has(address) ? block_entry_at(address - heap.base) : (block_entry){0};
    const struct span *span = entry_span(entry);
    if (!span)
        return false;
    if (entry_class(entry) != LARGE_CLASS)
        return divide_by_cell(address - entry_span_start(entry, address), size_classes[entry_class(entry)].reciprocal)
                   .exact ||
               (span->solitary && is_in_use(cell_at(address)));
    const struct range bytes = span_blocks(span);
    return address < bytes.start + PAGE_BYTES || bytes.end - span->slack - address <= CACHE_LINE;
}

static void note_moved(uintptr_t address)
{
    const struct cell cell = cell_at(address);
    set(MOVED_POINTERS, address / CELL_ALIGNMENT);
    if (!is_in_use(cell) || cell_range(cell).end - address <= CELL_ALIGNMENT)
        set(STRAY_POINTERS, address / CELL_ALIGNMENT);
}

void offsets_scan(struct range copy)
{
    search.is_indexed = false;
    const size_t reach = search.heap_size;
    const struct range near_heap = heap_surroundings(reach);
    uint64_t previous = 0;
    for (uintptr_t at = copy.start; at + sizeof at <= copy.end; at += sizeof at) {
        uint64_t word;
        memcpy(&word, (const void *)at, sizeof word);
        if (word < SHORTEST_OFFSET || word == previous)
            continue;
        previous = word;
        if (range_has(near_heap, word & ADDRESS_MASK)) {
            if (!is_ordinary_pointer(word & ADDRESS_MASK))
                note_moved(word & ADDRESS_MASK);
            continue;
        }
        note_near((int32_t)word, reach);
        if ((int64_t)word == (int32_t)word)
            continue;
        note_near((int32_t)(word >> 32), reach);
        if (word + ADDRESS_MASK < 2 * ADDRESS_MASK) {
            enter_near((int64_t)word, reach);
            if (search.may_be_far[(word + ADDRESS_MASK) >> FAR_HINT_SHIFT])
                note_far(word);
        }
    }
}

static void index_values(struct values *values)
{
    values->occupied_count = values->set_bits = 0;
    for (size_t word = 0; word < search.bits / 64; word++)
        if (values->written[word / WORDS_PER_PAGE] && values->words[word]) {
            values->occupied[values->occupied_count++] = (uint32_t)word;
            values->set_bits += count_bits(values->words[word]);
        }
}

static void index_all(void)
{
    for (size_t i = 0; i < 2 * SMALL_VALUES; i++)
        if (search.small_values[i])
            enter_near((int64_t)(i - SMALL_VALUES), search.heap_size);
    flush_queue();
    for (size_t bitmap = 0; bitmap < BITMAPS; bitmap++)
        index_values(&search.values[bitmap]);
    search.is_indexed = true;
}

/* The 64 bits from this position on. */
static ALWAYS_INLINE uint64_t bits_from(const struct values *values, uint64_t position)
{
    const size_t mask = search.bits / 64 - 1, word = position / 64;
    const __uint128_t both = (__uint128_t)values->words[(word + 1) & mask] << 64 | values->words[word & mask];
    return (uint64_t)(both >> position % 64);
}

static uint64_t place_of(uintptr_t address)
{
    return address / CELL_ALIGNMENT;
}

/* A pointer into the block itself is a plain one, which only another unreachable block can hold. */
static bool is_hit(const struct values *values, const struct exhibit *exhibit, uint64_t shift)
{
    const bool inside = values >= &search.values[MOVED_POINTERS] && shift % search.bits < place_of(exhibit->cell_bytes);
    return !inside && bits_from(values, place_of(exhibit->start) + shift) & 1;
}

static size_t count_hits(const struct values *values, const struct suspect *suspect, uint64_t shift)
{
    size_t hits = 0;
    for (size_t i = 0; i < suspect->count; i++)
        hits += is_hit(values, &suspect->exhibits[i], shift);
    return hits;
}

/* Pointers into live blocks explain the heads of any short lists that lie between those. But they do so at one cell's
 * distance after another, where displaced pointers have only the one. */
static bool is_one_of_many(const struct values *values, const struct suspect *suspect, uint64_t shift, size_t hits)
{
    if (suspect->sample != SAMPLE_SHORT_HEADS || values != &search.values[MOVED_POINTERS])
        return false;
    const uint64_t step = place_of(suspect->exhibits[0].cell_bytes);
    return max_of(count_hits(values, suspect, shift + step), count_hits(values, suspect, shift - step)) > hits / 2;
}

/* Does adding `shift` to the witnesses' places lead to set bits, beyond what the noise around them would give? */
static bool explains(const struct values *values, const struct suspect *suspect, uint64_t shift)
{
    size_t hits = 0, decoy_hits = 0, neighbours = 0;
    for (size_t i = 0; i < suspect->count && hits + suspect->count - i > suspect->count / 2; i++)
        hits += is_hit(values, &suspect->exhibits[i], shift);
    if (hits <= max_of(suspect->count / 2, FEWEST_HITS) || is_one_of_many(values, suspect, shift, hits))
        return false;
    for (const struct exhibit *exhibit = suspect->exhibits; exhibit < suspect->exhibits + suspect->count; exhibit++) {
        neighbours += count_bits(bits_from(values, place_of(exhibit->start) + shift - 32) & ~((uint64_t)1 << 32));
        for (size_t decoy = 0; decoy < DECOYS; decoy++)
            decoy_hits += bits_from(values, place_of(exhibit->decoys[decoy]) + shift) & 1;
    }
    const double by_decoys = (double)decoy_hits / DECOYS, by_neighbours = (double)neighbours / 64;
    const double rate = (by_decoys > by_neighbours ? by_decoys : by_neighbours) / (double)suspect->count +
                        (double)values->set_bits / (double)search.bits;
    /* The shifts that could be tried are those that fit one witness. */
    return beats_chance(hits - 1, suspect->count - 1, rate, (double)values->set_bits * BITMAPS);
}

static bool group_finds_shift(const struct values *values, const struct suspect *suspect, const struct exhibit *group)
{
    const uint64_t first = place_of(group->start);
    uint64_t others[GROUP], decoys[GROUP];
    for (size_t i = 0; i < GROUP; i++) {
        others[i] = place_of(group[i].start) - first;
        decoys[i] = place_of(group[i].decoys[0]) - first;
    }
    size_t tried = 0;
    for (size_t n = 0; n < values->occupied_count && tried < MOST_SHIFTS; n++) {
        const uint64_t position = (uint64_t)values->occupied[n] * 64;
        uint64_t fits = values->words[position / 64];
        for (size_t i = 1; fits && i < GROUP; i++)
            fits &= bits_from(values, position + others[i]);
        for (size_t i = 0; fits && i < GROUP; i++)
            fits &= ~bits_from(values, position + decoys[i]);
        for (; fits; fits &= fits - 1, tried++)
            if (explains(values, suspect, position + lowest_bit(fits) - first))
                return true;
    }
    return false;
}

static bool may_explain(size_t bitmap, enum sample sample)
{
    return bitmap != STRAY_POINTERS || sample != SAMPLE_WITNESSES;
}

/* Could a shift that explained nearly all of them be told from this much noise? */
static bool are_enough(const struct values *values, size_t exhibits)
{
    const double rate = 2 * (double)values->set_bits / (double)search.bits;
    return beats_chance(excess(exhibits, 2), exhibits - 1, rate, (double)values->set_bits * BITMAPS);
}

void offsets_judge(struct suspect *suspect)
{
    if (suspect->count < GROUP)
        return;
    if (!search.is_indexed)
        index_all();
    for (size_t bitmap = 0; bitmap < BITMAPS; bitmap++)
        suspect->is_unclear |=
            may_explain(bitmap, suspect->sample) && !are_enough(&search.values[bitmap], suspect->count);
    for (size_t bitmap = 0; bitmap < BITMAPS; bitmap++)
        for (size_t first = 0; first + GROUP <= suspect->count && !suspect->alibi; first += GROUP)
            if (may_explain(bitmap, suspect->sample) &&
                group_finds_shift(&search.values[bitmap], suspect, &suspect->exhibits[first]))
                suspect->alibi =
                    bitmap >= MOVED_POINTERS ? ALIBI_OUTSIDE : "its blocks are held by offsets from a common base";
}
