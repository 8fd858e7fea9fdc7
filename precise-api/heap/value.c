#include "precise-api/heap/value.h"

#include "core/os/kernel.h"

#include <errno.h>

/* Where an address in the heap may have a one. Objects that are aligned for it leave four bits for a low tag. */
#define ADDRESS_BITS ((uint64_t)0x7ffffffffff0)

struct value_format value_format = {.address_mask = UINT64_MAX};

static size_t count_tags(const rtgc_value_format *format)
{
    size_t count = 0;
    while (count < RTGC_MAX_TAGS && format->references[count].mask)
        count++;
    return count;
}

static bool can_work(const rtgc_value_format *format)
{
    if (!format || !count_tags(format) || ADDRESS_BITS & ~format->address_mask)
        return false;
    for (const rtgc_tag *tag = format->references; tag < format->references + count_tags(format); tag++)
        if (tag->mask & ADDRESS_BITS || tag->match & ~tag->mask || (tag->match & format->address_mask) > ADDRESS_BITS)
            return false;
    return true;
}

static bool is_in_force(const rtgc_value_format *format)
{
    bool same = format->address_mask == value_format.address_mask && count_tags(format) == value_format.more_tags + 1;
    for (size_t i = 0; same && i <= value_format.more_tags; i++)
        same = format->references[i].mask == value_format.tags[i].mask &&
               format->references[i].match == value_format.tags[i].match;
    return same;
}

bool rtgc_values_describe(const rtgc_value_format *format)
{
    static _Atomic bool claimed;
    if (!can_work(format)) {
        errno = EINVAL;
        return false;
    }
    if (!atomic_exchange(&claimed, true)) {
        for (size_t i = 0; i < count_tags(format); i++)
            value_format.tags[i] = format->references[i];
        value_format.more_tags = count_tags(format) - 1;
        value_format.address_mask = format->address_mask;
        value_format.high_bits = (unsigned)__builtin_clzll(format->address_mask);
        atomic_store(&value_format.described, true);
    }
    while (!atomic_load(&value_format.described))
        os_yield();
    if (is_in_force(format))
        return true;
    errno = EBUSY;
    return false;
}
