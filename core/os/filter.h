/* Finding what may be heap addresses in memory, at every byte offset and whatever their top 17 bits. */
#ifndef CORE_OS_FILTER_H
#define CORE_OS_FILTER_H

#include "core/base/base.h"

#define ADDRESS_BYTES 6
#define ADDRESS_MASK (((uintptr_t)1 << 47) - 1)
/* A vector of addresses is stored whole, however few of them count. */
#define FILTER_SLACK 8
/* The vector kernels prefetch this far ahead within a range, so the caller need do so only for its start. */
#define FILTER_LOOKAHEAD (2 * KIB)

/* An address passes if its byte 5, less the top bit, is `prefix`, and its byte 4 is from HEAP_FIRST_BYTE4 to
 * `last_byte4`. */
struct filter {
    uint8_t prefix, last_byte4;
};

static inline struct filter filter_up_to(uintptr_t last_address)
{
    return (struct filter){(uint8_t)(last_address >> 40), (uint8_t)(last_address >> 32)};
}

/* Stores the addresses whose six bytes lie wholly inside one of the ranges, and returns their number. No page outside
 * the ranges is read. The memory may be changing. `found` needs room for one address for each byte, and FILTER_SLACK
 * more. */
typedef size_t (*filter_kernel)(struct filter filter, const struct range *ranges, size_t count, uintptr_t *found);

size_t filter_portable(struct filter filter, const struct range *ranges, size_t count, uintptr_t *found);
size_t filter_avx2(struct filter filter, const struct range *ranges, size_t count, uintptr_t *found);
size_t filter_avx512(struct filter filter, const struct range *ranges, size_t count, uintptr_t *found);

/* The fastest that this processor runs. */
filter_kernel filter_choose(void);

static ALWAYS_INLINE uintptr_t filter_read_address(uintptr_t at)
{
    uint32_t low;
    uint16_t high;
    __builtin_memcpy(&low, (const void *)at, sizeof low);
    __builtin_memcpy(&high, (const void *)(at + sizeof low), sizeof high);
    return ((uintptr_t)high << 32 | low) & ADDRESS_MASK;
}

#endif
