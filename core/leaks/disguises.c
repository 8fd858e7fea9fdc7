#include "core/leaks/disguises.h"

#include "core/leaks/garbage.h"
#include "core/trace/markers.h"

#include <string.h>

/* A decoded address counts from this far before a witness, and over this many bytes. */
#define BEFORE ((size_t)64)
#define DISTANCES (BEFORE + 256)
#define SIZE_FILTER_BITS 4096
#define DECIMAL_DIGITS 14
#define HEX_DIGITS 12

enum encoding {
    FROM_WORD,
    FROM_BLOCK = FROM_WORD + SCALES,
    LOW_BITS = FROM_BLOCK + SCALES,
    OUTSIDE = LOW_BITS + SCALES,
    SHIFTED,
    COMPLEMENTED,
    SWAPPED,
    DOUBLE,
    DECIMAL,
    HEX,
    ENCODINGS
};

/* What two bytes of a word may be a sign of. Most words show none, and are passed over after two look-ups. */
enum sign {
    SIGN_OFFSET = 1,   /* at the top of either half: that half may be an offset, */
    SIGN_LOW_BITS = 2, /* or the low bits of an address near an exhibit */
    SIGN_WIDE = 4,     /* at the top of the word: it may be a whole address in disguise */
    SIGN_SWAPPED = 8,  /* at the top of the lower half */
    SIGN_DIGITS = 16,  /* likewise */
};
#define SIGNS 65536

/* A bit for each exhibit. */
struct votes {
    uint32_t witnesses, decoys;
};

struct ballot {
    struct votes votes[ENCODINGS][DISTANCES];
    struct votes by_own_size;
    size_t last_reach[ENCODINGS]; /* of heads: from the block that held the last vote to where that led */
};

/* The exhibits that a block of the heap is near are in a chain of these. */
typedef uint16_t entry_number;
#define NO_ENTRY 0
struct entry {
    uint16_t exhibit; /* its place in the search */
    entry_number next;
};
/* An exhibit, its first decoy and the cells before those may each be near two blocks. */
#define MOST_ENTRIES (1 + 8 * MOST_SUSPECTS * MOST_SITE_WITNESSES)

static struct {
    struct suspect *suspects;
    size_t count;
    uintptr_t base;
    size_t heap_size;
    size_t source;          /* the block that is being scanned, as an offset, since this is a root */
    struct region by_block; /* the first entry_number for each block of the heap */
    struct region nearby;   /* a bool for each, and two more: it or the one before has an entry */
    struct region ballots, signs, entries;
    entry_number last_entry;
    uint64_t size_filter[SIZE_FILTER_BITS / 64]; /* of each exhibit's start less its size */
} search;

static struct ballot *ballot_of(size_t suspect)
{
    return (struct ballot *)search.ballots.start + suspect;
}

static size_t size_filter_bit(uintptr_t address)
{
    return hash_mix(0, address) >> 32 & (SIZE_FILTER_BITS - 1);
}

/* 16 for what is no digit. */
static unsigned digit_value(uint8_t letter)
{
    const unsigned lower = letter | 0x20U;
    return letter >= '0' && letter <= '9' ? letter - (unsigned)'0'
           : lower >= 'a' && lower <= 'f' ? lower - 'a' + 10
                                          : 16;
}

static uint8_t *signs(void)
{
    return (uint8_t *)search.signs.start;
}

/* For all pairs of bytes from that of `first` to that of `last`, going round. */
static void note_signs(enum sign sign, uint64_t first, uint64_t last)
{
    for (uint64_t pair = first; pair <= first + min_of(last - first, SIGNS - 1); pair++)
        signs()[pair % SIGNS] |= (uint8_t)sign;
}

static void list_signs(void)
{
    const uintptr_t first = search.base - BEFORE, last = search.base + search.heap_size;
    note_signs(SIGN_OFFSET, 0, search.heap_size >> 16);
    note_signs(SIGN_OFFSET, SIGNS - 1 - min_of(search.heap_size >> 16, SIGNS - 1), SIGNS - 1);
    for (int shift = 0; shift <= __builtin_clzll(first); shift++) {
        note_signs(SIGN_WIDE, first << shift >> 48, last << shift >> 48);
        note_signs(SIGN_WIDE, ~(last << shift) >> 48, ~(first << shift) >> 48);
    }
    const double ends[] = {(double)first, (double)last};
    uint64_t bits[COUNT_OF(ends)];
    memcpy(bits, ends, sizeof bits);
    note_signs(SIGN_WIDE, bits[0] >> 48, bits[1] >> 48);
    for (uint64_t pair = first >> 32; pair <= last >> 32; pair++)
        signs()[__builtin_bswap16((uint16_t)pair)] |= SIGN_SWAPPED;
    for (size_t pair = 0; pair < SIGNS; pair++)
        signs()[pair] |= digit_value((uint8_t)pair) < 16 && digit_value((uint8_t)(pair >> 8)) < 16 ? SIGN_DIGITS : 0;
}

static struct entry *entry_at(entry_number number)
{
    return (struct entry *)search.entries.start + number;
}

static void note_exhibit_block(size_t block)
{
    const uintptr_t first = search.base + (block << BLOCK_SHIFT) - BEFORE, last = first + BLOCK_BYTES - 1;
    for (size_t scale = 0; scale < SCALES; scale++)
        note_signs(SIGN_LOW_BITS, first >> scale_shift(scale) >> 16, last >> scale_shift(scale) >> 16);
    memset((bool *)search.nearby.start + block, true, 2);
}

/* Enters an exhibit under the blocks in which the distances from this address lie. */
static void enter_blocks(uintptr_t address, size_t exhibit)
{
    const size_t offset = address - search.base, last = min_of(offset + DISTANCES, search.heap_size) - 1;
    for (size_t block = offset >> BLOCK_SHIFT; block <= last >> BLOCK_SHIFT; block++) {
        entry_number *const first = (entry_number *)search.by_block.start + block;
        if (*first != NO_ENTRY && entry_at(*first)->exhibit == exhibit)
            continue;
        *entry_at(++search.last_entry) = (struct entry){(uint16_t)exhibit, *first};
        *first = search.last_entry;
        note_exhibit_block(block);
    }
}

static void enter_cell_before(uintptr_t address, const struct exhibit *exhibit, size_t number)
{
    if (address - search.base > exhibit->cell_bytes)
        enter_blocks(address - exhibit->cell_bytes + BEFORE, number);
}

bool disguises_begin(struct suspect *suspects, size_t count)
{
    search.suspects = suspects;
    search.count = count;
    search.base = heap.base;
    search.heap_size = atomic_load(&heap.size);
    region_open(&search.by_block, (HEAP_CAPACITY >> BLOCK_SHIFT) * sizeof(entry_number));
    region_open(&search.nearby, (HEAP_CAPACITY >> BLOCK_SHIFT) + 2);
    region_open(&search.ballots, MOST_SUSPECTS * sizeof(struct ballot));
    region_open(&search.signs, SIGNS);
    region_open(&search.entries, MOST_ENTRIES * sizeof(struct entry));
    search.last_entry = NO_ENTRY;
    memset(search.size_filter, 0, sizeof search.size_filter);
    if (!scratch_take(&search.by_block, (search.heap_size >> BLOCK_SHIFT) * sizeof(entry_number)) ||
        !scratch_take(&search.nearby, (search.heap_size >> BLOCK_SHIFT) + 2) ||
        !scratch_take(&search.ballots, count * sizeof(struct ballot)) || !scratch_take(&search.signs, SIGNS) ||
        !scratch_take(&search.entries, MOST_ENTRIES * sizeof(struct entry)))
        return false;
    list_signs();
    for (size_t suspect = 0; suspect < count; suspect++)
        for (size_t i = 0; i < suspects[suspect].count; i++) {
            const struct exhibit *exhibit = &suspects[suspect].exhibits[i];
            const size_t bit = size_filter_bit(exhibit->start - exhibit->asked_bytes);
            search.size_filter[bit / 64] |= (uint64_t)1 << bit % 64;
            enter_blocks(exhibit->start, suspect * MOST_SITE_WITNESSES + i);
            enter_blocks(exhibit->decoys[0], suspect * MOST_SITE_WITNESSES + i);
            if (suspects[suspect].sample == SAMPLE_WITNESSES)
                continue;
            enter_cell_before(exhibit->start, exhibit, suspect * MOST_SITE_WITNESSES + i);
            enter_cell_before(exhibit->decoys[0], exhibit, suspect * MOST_SITE_WITNESSES + i);
        }
    return true;
}

void disguises_end(void)
{
    scratch_give(&search.by_block);
    scratch_give(&search.nearby);
    scratch_give(&search.ballots);
    scratch_give(&search.signs);
    scratch_give(&search.entries);
}

/* It must lead into the head itself, and not as far as the last vote did: where blocks are laid out in step, one
 * constant in all of them may lead to a head each time. */
static bool counts_for_head(struct ballot *ballot, size_t encoding, uintptr_t address, const struct exhibit *head)
{
    const size_t reach = address - search.base - search.source;
    if (encoding == OUTSIDE || address - head->start >= head->cell_bytes || reach == ballot->last_reach[encoding])
        return false;
    ballot->last_reach[encoding] = reach;
    return true;
}

/* The size that was asked for a head is not known, but it is not much less than its cell's. */
static bool may_be_own_size(size_t distance, const struct exhibit *head)
{
    return distance < head->cell_bytes && distance + head->cell_bytes / 4 + CELL_ALIGNMENT >= head->cell_bytes;
}

static void count_vote(size_t encoding, uintptr_t address, size_t number)
{
    const struct suspect *suspect = &search.suspects[number / MOST_SITE_WITNESSES];
    const size_t index = number % MOST_SITE_WITNESSES;
    const struct exhibit *exhibit = &suspect->exhibits[index];
    /* Any small number in a witness is an offset into itself. */
    if (exhibit->start - search.base == search.source)
        return;
    struct ballot *ballot = ballot_of(number / MOST_SITE_WITNESSES);
    const size_t distance = address + BEFORE - exhibit->start, from_decoy = address + BEFORE - exhibit->decoys[0];
    if (distance < DISTANCES &&
        (suspect->sample != SAMPLE_WITNESSES ? counts_for_head(ballot, encoding, address, exhibit)
                                             : encoding != OUTSIDE || address - exhibit->start >= exhibit->cell_bytes))
        ballot->votes[encoding][distance].witnesses |= 1U << index;
    if (from_decoy < DISTANCES)
        ballot->votes[encoding][from_decoy].decoys |= 1U << index;
    if (encoding == OUTSIDE && suspect->sample != SAMPLE_WITNESSES) {
        ballot->by_own_size.witnesses |= (uint32_t)may_be_own_size(exhibit->start - address, exhibit) << index;
        ballot->by_own_size.decoys |= (uint32_t)may_be_own_size(exhibit->decoys[0] - address, exhibit) << index;
    }
}

static NO_INLINE void count_votes(size_t encoding, uintptr_t address, entry_number first)
{
    for (entry_number number = first; number != NO_ENTRY; number = entry_at(number)->next)
        count_vote(encoding, address, entry_at(number)->exhibit);
}

static ALWAYS_INLINE void vote(size_t encoding, uintptr_t address)
{
    const size_t offset = address + BEFORE - search.base;
    if (offset >= search.heap_size)
        return;
    const entry_number first = ((const entry_number *)search.by_block.start)[offset >> BLOCK_SHIFT];
    if (unlikely(first != NO_ENTRY))
        count_votes(encoding, address, first);
}

static NO_INLINE void follow(uintptr_t address)
{
    const struct cell cell = cell_at(address);
    if (cell.span && cell_range(cell).start == address)
        marker_mark(markers_leader(), address);
}

/* For an encoding that keeps the whole address, so that few words pass by chance. */
static ALWAYS_INLINE void vote_and_follow(const struct haystack *haystack, size_t encoding, uintptr_t address)
{
    if (likely(address + BEFORE - search.base >= search.heap_size))
        return;
    vote(encoding, address);
    if (haystack->reachable)
        follow(address);
}

static NO_INLINE void vote_by_own_size(uintptr_t address)
{
    for (size_t suspect = 0; suspect < search.count; suspect++)
        for (size_t i = 0; search.suspects[suspect].sample == SAMPLE_WITNESSES && i < search.suspects[suspect].count;
             i++) {
            const struct exhibit *exhibit = &search.suspects[suspect].exhibits[i];
            ballot_of(suspect)->by_own_size.witnesses |= (uint32_t)(address + exhibit->asked_bytes == exhibit->start)
                                                         << i;
        }
}

static ALWAYS_INLINE void decode_pointer(uintptr_t address)
{
    const size_t bit = size_filter_bit(address);
    if (unlikely(search.size_filter[bit / 64] >> bit % 64 & 1))
        vote_by_own_size(address);
    vote(OUTSIDE, address);
}

static NO_INLINE void vote_for_offset(int64_t offset, uintptr_t at, uintptr_t block_start)
{
    for (size_t scale = 0; scale < SCALES; scale++) {
        vote(FROM_WORD + scale, at + ((uint64_t)offset << scale_shift(scale)));
        vote(FROM_BLOCK + scale, block_start + ((uint64_t)offset << scale_shift(scale)));
    }
}

/* Could the offset get a vote, from `origin` or from less than a heap block before it? No branch depends on the data.
 */
static ALWAYS_INLINE bool may_lead_to_exhibit(int64_t offset, uintptr_t origin)
{
    const bool *const nearby = (const bool *)search.nearby.start;
    const size_t from = origin + BEFORE - search.base, beyond = (search.heap_size >> BLOCK_SHIFT) + 1;
    bool may = false;
#pragma GCC unroll 4
    for (size_t scale = 0; scale < SCALES; scale++)
        may |= nearby[min_of((from + ((uint64_t)offset << scale_shift(scale))) >> BLOCK_SHIFT, beyond)];
    return may;
}

static ALWAYS_INLINE void decode_offset(int64_t offset, uintptr_t at, uintptr_t block_start)
{
    if (unlikely(may_lead_to_exhibit(offset, at) ||
                 (at - block_start >= BLOCK_BYTES && may_lead_to_exhibit(offset, block_start))))
        vote_for_offset(offset, at, block_start);
}

static NO_INLINE void decode_low_bits(uint32_t half)
{
    for (size_t scale = 0; scale < SCALES; scale++) {
        const unsigned shift = scale_shift(scale);
        const uint32_t from_base = half - (uint32_t)(search.base >> shift);
        for (size_t offset = (size_t)from_base << shift; offset < search.heap_size; offset += 4 * GIB << shift)
            vote(LOW_BITS + scale, search.base + offset);
    }
}

static ALWAYS_INLINE void decode_half(uint32_t half, unsigned sign, uintptr_t at, uintptr_t block_start)
{
    if (half + SHORTEST_OFFSET < 2 * SHORTEST_OFFSET)
        return;
    if (unlikely(sign & SIGN_LOW_BITS))
        decode_low_bits(half);
    if (sign & SIGN_OFFSET)
        decode_offset((int32_t)half, at, block_start);
}

/* Every address in the heap has its top bit in the same place. */
static ALWAYS_INLINE void decode_shifted(const struct haystack *haystack, size_t encoding, uint64_t word)
{
    const int shift = __builtin_clzll(search.base) - __builtin_clzll(word | 1);
    vote_and_follow(haystack, encoding, shift >= 0 ? word >> shift : shift >= -4 ? word << -shift : 0);
}

static ALWAYS_INLINE void decode_wide(const struct haystack *haystack, uint64_t word, uintptr_t at)
{
    decode_shifted(haystack, SHIFTED, word);
    decode_shifted(haystack, COMPLEMENTED, ~word);
    vote_and_follow(haystack, COMPLEMENTED, -word);

    double number;
    memcpy(&number, &word, sizeof number);
    if (unlikely(word >> 52 == 1023 + 63U - (unsigned)__builtin_clzll(search.base)))
        vote_and_follow(haystack, DOUBLE, (uintptr_t)number);
    if (word + ADDRESS_MASK < 2 * ADDRESS_MASK) {
        const bool from_root = at - search.base >= search.heap_size;
        if (from_root || word + search.heap_size < 2 * search.heap_size)
            decode_offset((int64_t)word, at, haystack->block_start);
        if (unlikely(from_root) && !heap_has(at))
            vote_and_follow(haystack, FROM_WORD, at + word);
    }
}

/* Tries every stretch of the right length, since the address may have letters or digits beside it. */
static void decode_digits(const struct haystack *haystack, const uint8_t *digits, size_t count)
{
    uint64_t hex = 0, decimal = 0;
    const uint64_t dropped_place = 10000000000000U;
    for (size_t i = 0, decimals = 0; i < count; i++) {
        const unsigned value = digit_value(digits[i]);
        hex = (hex << 4 | value) & low_bits((size_t)4 * HEX_DIGITS);
        decimals = value < 10 ? decimals + 1 : 0;
        decimal = decimals ? decimal % dropped_place * 10 + value : 0;
        if (i + 1 >= HEX_DIGITS)
            vote_and_follow(haystack, HEX, hex);
        if (decimals >= DECIMAL_DIGITS)
            vote_and_follow(haystack, DECIMAL, decimal);
    }
}

/* Enough digits for an address cover the lower half of some word. Returns where the run of digits ends. */
static NO_INLINE uintptr_t decode_text(const struct haystack *haystack, uintptr_t at)
{
    uintptr_t start = at, end = at;
    while (end < haystack->copy.end && digit_value(*(const uint8_t *)end) < 16)
        end++;
    if (end - at < sizeof(uint32_t))
        return end;
    while (start > haystack->copy.start && digit_value(*(const uint8_t *)(start - 1)) < 16)
        start--;
    if (end - start >= HEX_DIGITS)
        decode_digits(haystack, (const uint8_t *)start, end - start);
    return end;
}

/* Returns where in the copy text has been decoded to. */
static ALWAYS_INLINE uintptr_t decode_word(const struct haystack *haystack, uint64_t word, uintptr_t in_copy,
                                           uintptr_t text_end)
{
    const uintptr_t at = in_copy + (haystack->origin - haystack->copy.start);
    const unsigned low = signs()[word >> 16 & UINT16_MAX], high = signs()[word >> 48];
    decode_half((uint32_t)word, low, at, haystack->block_start);
    if ((int64_t)word == (int32_t)word)
        return text_end;
    decode_half((uint32_t)(word >> 32), high, at + sizeof(uint32_t), haystack->block_start);
    if (high & SIGN_WIDE)
        decode_wide(haystack, word, at);
    if (low & SIGN_SWAPPED)
        vote_and_follow(haystack, SWAPPED, __builtin_bswap64(word));
    return low & signs()[word & UINT16_MAX] & SIGN_DIGITS && in_copy >= text_end ? decode_text(haystack, in_copy)
                                                                                 : text_end;
}

void disguises_scan(const struct haystack *haystack)
{
    search.source = haystack->block_start - search.base;
    const struct range near_heap = heap_surroundings(search.heap_size);
    uint64_t previous = 0;
    for (uintptr_t at = haystack->copy.start, text_end = 0; at + sizeof at <= haystack->copy.end; at += sizeof at) {
        uint64_t word;
        memcpy(&word, (const void *)at, sizeof word);
        if (word < SHORTEST_OFFSET || word == previous)
            continue;
        previous = word;
        if (range_has(near_heap, word & ADDRESS_MASK))
            decode_pointer(word & ADDRESS_MASK);
        else
            text_end = decode_word(haystack, word, at, text_end);
    }
}

static const char *describe(size_t encoding)
{
    static const char *const names[ENCODINGS] = {
        [FROM_WORD] = "its blocks are held by offsets from the words that hold them",
        [FROM_BLOCK] = "its blocks are held by offsets from other blocks",
        [LOW_BITS] = "its blocks are held by the low bits of their addresses",
        [OUTSIDE] = ALIBI_OUTSIDE,
        [SHIFTED] = "its blocks are held by shifted addresses",
        [COMPLEMENTED] = "its blocks are held by complemented addresses",
        [SWAPPED] = "its blocks are held by addresses with their bytes swapped",
        [DOUBLE] = "its blocks are held by addresses kept as floating-point numbers",
        [DECIMAL] = "its blocks are held by addresses in decimal text",
        [HEX] = "its blocks are held by addresses in hexadecimal text",
    };
    return names[encoding < OUTSIDE ? encoding - encoding % SCALES : encoding];
}

/* How often decoys are hit: at this distance, and on average at those that have its alignment. */
static double chance_of_vote(const struct votes *votes, size_t distance, size_t exhibits)
{
    const size_t alike = DISTANCES / CELL_ALIGNMENT;
    double hits = 0.2;
    for (size_t other = distance % CELL_ALIGNMENT; other < DISTANCES; other += CELL_ALIGNMENT)
        hits += count_bits(votes[other].decoys);
    const double here = count_bits(votes[distance].decoys), average = hits / (double)alike;
    return (here > average ? here : average) / (double)exhibits;
}

/* A quarter is enough: a site that both leaks and hides pointers must be left alone. */
void disguises_judge(struct suspect *suspect)
{
    const struct ballot *ballot = ballot_of((size_t)(suspect - search.suspects));
    size_t best = max_of(suspect->count / 4, FEWEST_HITS) - 1;
    for (size_t encoding = ENCODINGS; encoding-- > 0;)
        for (size_t distance = 0; distance < DISTANCES; distance++) {
            const struct votes *votes = ballot->votes[encoding];
            const size_t explained = count_bits(votes[distance].witnesses);
            suspect->is_unclear |= explained && explained >= suspect->count - suspect->count / 4;
            if (explained > best &&
                beats_chance(explained, suspect->count, chance_of_vote(votes, distance, suspect->count),
                             ENCODINGS * DISTANCES)) {
                best = explained;
                suspect->alibi = describe(encoding);
            }
        }
    const size_t hits = count_bits(ballot->by_own_size.witnesses);
    const double chance = (count_bits(ballot->by_own_size.decoys) + 0.5) / (double)max_of(suspect->count, 1);
    if (hits > best && (suspect->sample == SAMPLE_WITNESSES || beats_chance(hits, suspect->count, chance, 1)))
        suspect->alibi = "its blocks are held by pointers that lie a block's length before them";
}
