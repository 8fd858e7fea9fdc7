#include "core/os/filter.h"

#include "core/os/memory.h"

#include <immintrin.h>
#include <string.h>
#include <sys/platform/x86.h>

#define VECTOR_BYTES 32
#define EVERY_BYTE(byte) (0x0101010101010101U * (byte))
/* Of a bit for each byte, those at which an aligned address has its byte 5. */
#define ALIGNED_BYTES5 EVERY_BYTE(1 << 5)
/* Adding this takes HEAP_FIRST_BYTE4 to the least signed byte, so that one comparison tests both ends. */
#define BYTE4_SHIFT (0x80 - HEAP_FIRST_BYTE4)

static ALWAYS_INLINE void fetch_ahead(uintptr_t at, uintptr_t end)
{
    __builtin_prefetch((const void *)min_of(at + FILTER_LOOKAHEAD, end - 1), 0, 2);
}

static ALWAYS_INLINE bool passes(struct filter filter, uintptr_t last_byte)
{
    const uint8_t *bytes = (const uint8_t *)last_byte;
    return (bytes[0] & 0x7f) == filter.prefix && bytes[-1] >= HEAP_FIRST_BYTE4 && bytes[-1] <= filter.last_byte4;
}

size_t filter_portable(struct filter filter, const struct range *ranges, size_t count, uintptr_t *found)
{
    size_t total = 0;
    for (const struct range *range = ranges; range < ranges + count; range++) {
        const struct range last_bytes = {range->start + ADDRESS_BYTES - 1, range->end};
        for (uintptr_t at = align_down(last_bytes.start, sizeof at); at < range->end; at += sizeof at) {
            uint64_t word;
            memcpy(&word, (const void *)at, sizeof word);
            /* The top bit of each byte that equals the prefix. */
            uint64_t hits =
                ~(((word & EVERY_BYTE(0x7f)) ^ EVERY_BYTE(filter.prefix)) + EVERY_BYTE(0x7f)) & EVERY_BYTE(0x80);
            for (; hits; hits &= hits - 1) {
                const uintptr_t last = at + lowest_bit(hits) / 8;
                if (range_has(last_bytes, last) && passes(filter, last))
                    found[total++] = filter_read_address(last - (ADDRESS_BYTES - 1));
            }
        }
    }
    return total;
}

/* `hits` has a bit for each byte from `at` on that is the byte 5 of an address. */
static ALWAYS_INLINE uintptr_t *read_hits(uintptr_t at, uint64_t hits, uintptr_t *found)
{
    for (; hits; hits &= hits - 1)
        *found++ = filter_read_address(at + lowest_bit(hits) - (ADDRESS_BYTES - 1));
    return found;
}

/* For each set of a vector's four words, the order of 32-bit lanes that brings those words to the front. */
#define WORD(index) 2 * (index), 2 * (index) + 1
static const _Alignas(VECTOR_BYTES) uint32_t packings[16][8] = {
    {0},
    {WORD(0)},
    {WORD(1)},
    {WORD(0), WORD(1)},
    {WORD(2)},
    {WORD(0), WORD(2)},
    {WORD(1), WORD(2)},
    {WORD(0), WORD(1), WORD(2)},
    {WORD(3)},
    {WORD(0), WORD(3)},
    {WORD(1), WORD(3)},
    {WORD(0), WORD(1), WORD(3)},
    {WORD(2), WORD(3)},
    {WORD(0), WORD(2), WORD(3)},
    {WORD(1), WORD(2), WORD(3)},
    {WORD(0), WORD(1), WORD(2), WORD(3)},
};

#define AVX2 __attribute__((target("avx2,bmi,bmi2")))

struct vector_scan {
    __m256i prefix, beyond;
    uint64_t carry; /* the last byte of the vector before would do as a byte 4 */
    uintptr_t *found;
};

/* `bytes4` and `bytes5` are the positions at which those bytes of an address may lie. Aligned addresses, which nearly
 * all are, cost no branch that depends on the data. */
static AVX2 ALWAYS_INLINE void scan_vector(struct vector_scan *scan, uintptr_t at, uint64_t bytes4, uint64_t bytes5)
{
    const __m256i shift = _mm256_set1_epi8((char)BYTE4_SHIFT);
    __m256i bytes = _mm256_load_si256((const __m256i *)at);
    /* The memory may be changing, so it must not be read again in place of the register. */
    __asm__("" : "+x"(bytes));
    bytes4 &= (uint32_t)_mm256_movemask_epi8(_mm256_cmpgt_epi8(scan->beyond, _mm256_add_epi8(bytes, shift)));
    bytes5 &= (uint32_t)_mm256_movemask_epi8(
        _mm256_cmpeq_epi8(_mm256_and_si256(bytes, _mm256_set1_epi8(0x7f)), scan->prefix));
    const uint64_t hits = bytes5 & (bytes4 << 1 | scan->carry);
    scan->carry = bytes4 >> (VECTOR_BYTES - 1);
    if (unlikely(hits & ~ALIGNED_BYTES5)) {
        scan->found = read_hits(at, hits, scan->found);
        return;
    }
    /* The multiplication brings the four bits together at the top. */
    const __m256i packing = _mm256_load_si256((const __m256i *)packings[(uint32_t)(hits >> 5) * 0x10204080U >> 28]);
    _mm256_storeu_si256((__m256i *)scan->found, _mm256_and_si256(_mm256_permutevar8x32_epi32(bytes, packing),
                                                                 _mm256_set1_epi64x(ADDRESS_MASK)));
    scan->found += count_bits(hits);
}

AVX2 size_t filter_avx2(struct filter filter, const struct range *ranges, size_t count, uintptr_t *found)
{
    struct vector_scan scan = {_mm256_set1_epi8((char)filter.prefix),
                               _mm256_set1_epi8((char)(filter.last_byte4 + 1 + BYTE4_SHIFT)), 0, found};
    for (const struct range *range = ranges; range < ranges + count; range++) {
        const uintptr_t end = range->end, first_byte4 = range->start + ADDRESS_BYTES - 2;
        uintptr_t at = align_down(first_byte4, VECTOR_BYTES);
        uint64_t bytes4 = UINT64_MAX << (first_byte4 - at);
        scan.carry = 0;
        for (; at + VECTOR_BYTES < end; at += VECTOR_BYTES, bytes4 = UINT64_MAX) {
            fetch_ahead(at, end);
            scan_vector(&scan, at, bytes4, UINT64_MAX);
        }
        if (at < end)
            scan_vector(&scan, at, bytes4, _bzhi_u64(UINT64_MAX, (unsigned)(end - at)));
    }
    return (size_t)(scan.found - found);
}

#define AVX512 __attribute__((target("avx512f,avx512bw,bmi,bmi2")))

struct line_scan {
    __m512i prefix, beyond;
    uint64_t carry;
    uintptr_t *found;
};

/* As scan_vector. */
static AVX512 ALWAYS_INLINE void scan_line(struct line_scan *scan, uintptr_t at, uint64_t bytes4, uint64_t bytes5)
{
    __m512i bytes = _mm512_load_si512((const void *)at);
    __asm__("" : "+v"(bytes));
    bytes4 &= _mm512_cmpgt_epi8_mask(scan->beyond, _mm512_add_epi8(bytes, _mm512_set1_epi8((char)BYTE4_SHIFT)));
    bytes5 &= _mm512_cmpeq_epi8_mask(_mm512_and_si512(bytes, _mm512_set1_epi8(0x7f)), scan->prefix);
    const uint64_t hits = bytes5 & (bytes4 << 1 | scan->carry);
    scan->carry = bytes4 >> (CACHE_LINE - 1);
    if (unlikely(hits & ~ALIGNED_BYTES5)) {
        scan->found = read_hits(at, hits, scan->found);
        return;
    }
    const __m512i words = _mm512_and_si512(bytes, _mm512_set1_epi64(ADDRESS_MASK));
    _mm512_storeu_si512(scan->found, _mm512_maskz_compress_epi64((__mmask8)_pext_u64(hits, ALIGNED_BYTES5), words));
    scan->found += count_bits(hits);
}

AVX512 size_t filter_avx512(struct filter filter, const struct range *ranges, size_t count, uintptr_t *found)
{
    struct line_scan scan = {_mm512_set1_epi8((char)filter.prefix),
                             _mm512_set1_epi8((char)(filter.last_byte4 + 1 + BYTE4_SHIFT)), 0, found};
    for (const struct range *range = ranges; range < ranges + count; range++) {
        const uintptr_t end = range->end, first_byte4 = range->start + ADDRESS_BYTES - 2;
        uintptr_t at = align_down(first_byte4, CACHE_LINE);
        uint64_t bytes4 = UINT64_MAX << (first_byte4 - at);
        scan.carry = 0;
        for (; at + CACHE_LINE < end; at += CACHE_LINE, bytes4 = UINT64_MAX) {
            fetch_ahead(at, end);
            scan_line(&scan, at, bytes4, UINT64_MAX);
        }
        if (at < end)
            scan_line(&scan, at, bytes4, _bzhi_u64(UINT64_MAX, (unsigned)(end - at)));
    }
    return (size_t)(scan.found - found);
}

filter_kernel filter_choose(void)
{
    if (!CPU_FEATURE_ACTIVE(AVX2) || !CPU_FEATURE_ACTIVE(BMI1) || !CPU_FEATURE_ACTIVE(BMI2))
        return filter_portable;
    /* Processors from before VBMI2 lower their clock for wide vectors, and the program would feel that. */
    return CPU_FEATURE_ACTIVE(AVX512BW) && CPU_FEATURE_ACTIVE(AVX512_VBMI2) ? filter_avx512 : filter_avx2;
}
