/* Tagged values: low tags and NaN boxes. Include <rtgc.h>, not this file.
 *
 * An rtgc_value may be a listed field, a root or a local, and goes through rtgc_load and rtgc_store as a pointer does.
 * One that is no reference is never followed or rewritten. */
#ifndef RTGC_VALUES_H
#define RTGC_VALUES_H

#include <rtgc/frames.h>

#define RTGC_MAX_TAGS 8

/* It matches the values for which `bits & mask` is `match`. */
typedef struct rtgc_tag {
    uint64_t mask, match;
} rtgc_tag;

/* A value that matches one of the tags is a reference to the address `bits & address_mask`. A zero mask ends the list.
 * Bits 4 to 46 belong to the address. */
typedef struct rtgc_value_format {
    uint64_t address_mask;
    rtgc_tag references[RTGC_MAX_TAGS];
} rtgc_value_format;

/* Call it before the first value is made. Until then a value is a plain pointer. False with EINVAL for a format that
 * cannot work, and with EBUSY if a different one has been described. */
RTGC_API bool rtgc_values_describe(const rtgc_value_format *format);

RTGC_API bool rtgc_value_same_slow_(uint64_t a, uint64_t b);

/* Whether two values have the same bits, or the same tag and one object. */
RTGC_INLINE_ bool rtgc_value_same(rtgc_value a, rtgc_value b)
{
    if (a.bits == b.bits)
        return true;
    const bool moves = __atomic_load_n(&rtgc_moves_, __ATOMIC_ACQUIRE);
    /* An old address lasts as long as it is in hand, and so does the count. */
    __asm__ volatile("" : : "r"(a.bits), "r"(b.bits) : "memory");
    return RTGC_RARELY_(moves) && rtgc_value_same_slow_(a.bits, b.bits);
}

#endif
