/* The program's format of tagged values, and what a slot of any kind refers to. */
#ifndef PRECISE_API_HEAP_VALUE_H
#define PRECISE_API_HEAP_VALUE_H

#include "core/base/base.h"

#include <rtgc.h>

/* What is left of a pointer that has a tag in its top bits. */
#define USER_ADDRESS_MASK (((uint64_t)1 << 47) - 1)

/* Written once, before the program makes a value. */
struct value_format {
    uint64_t address_mask;
    size_t more_tags; /* beyond the first */
    rtgc_tag tags[RTGC_MAX_TAGS];
    unsigned high_bits; /* above the address */
    _Atomic bool described;
};
INTERNAL struct value_format value_format;

/* What the value refers to, or 0 if it is an immediate. */
static ALWAYS_INLINE uintptr_t value_address(uint64_t bits)
{
    bool matches = (bits & value_format.tags[0].mask) == value_format.tags[0].match;
    for (size_t i = value_format.more_tags; unlikely(i) && !matches; i--)
        matches = (bits & value_format.tags[i].mask) == value_format.tags[i].match;
    return matches ? bits & value_format.address_mask : 0;
}

static ALWAYS_INLINE uintptr_t slot_address(uint64_t bits, rtgc_slot_kind kind)
{
    return kind == RTGC_VALUE ? value_address(bits) : bits;
}

#endif
