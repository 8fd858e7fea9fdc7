#include "core/os/filter.h"

#include "core/os/memory.h"

#include <immintrin.h>
#include <string.h>
#include <sys/platform/x86.h>

#define VECTOR_BYTES 32
#define EVERY_BYTE(byte) (0x0101010101010101U * (byte))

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

__attribute__((target("avx2,bmi,bmi2"))) size_t filter_avx2(struct filter filter, const struct range *ranges,
                                                            size_t count, uintptr_t *found)
{
    const __m256i prefix = _mm256_set1_epi8((char)filter.prefix), seven_bits = _mm256_set1_epi8(0x7f);
    /* Adding `shift` takes HEAP_FIRST_BYTE4 to the least signed byte, so that one comparison tests both ends. */
    const __m256i shift = _mm256_set1_epi8((char)(0x80 - HEAP_FIRST_BYTE4));
    const __m256i beyond = _mm256_set1_epi8((char)(filter.last_byte4 + 1 - HEAP_FIRST_BYTE4 - 0x80));
    size_t total = 0;
    for (const struct range *range = ranges; range < ranges + count; range++) {
        const uintptr_t end = range->end, first_byte4 = range->start + ADDRESS_BYTES - 2;
        uintptr_t at = align_down(first_byte4, VECTOR_BYTES);
        uint64_t wanted = UINT64_MAX << (first_byte4 - at), carry = 0;
        for (; at < end; at += VECTOR_BYTES, wanted = UINT64_MAX) {
            const __m256i bytes = _mm256_load_si256((const __m256i *)at);
            const uint64_t byte5 =
                (uint32_t)_mm256_movemask_epi8(_mm256_cmpeq_epi8(_mm256_and_si256(bytes, seven_bits), prefix));
            const uint64_t byte4 =
                (uint32_t)_mm256_movemask_epi8(_mm256_cmpgt_epi8(beyond, _mm256_add_epi8(bytes, shift))) & wanted;
            uint64_t hits = _bzhi_u64(byte5 & (byte4 << 1 | carry), (unsigned)min_of(end - at, VECTOR_BYTES));
            carry = byte4 >> (VECTOR_BYTES - 1);
            for (; hits; hits &= hits - 1)
                found[total++] = filter_read_address(at + lowest_bit(hits) - (ADDRESS_BYTES - 1));
        }
    }
    return total;
}

filter_kernel filter_choose(void)
{
    return CPU_FEATURE_ACTIVE(AVX2) && CPU_FEATURE_ACTIVE(BMI1) && CPU_FEATURE_ACTIVE(BMI2) ? filter_avx2
                                                                                            : filter_portable;
}
