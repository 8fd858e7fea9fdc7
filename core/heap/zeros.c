#include "core/heap/zeros.h"

#include <emmintrin.h>
#include <string.h>

static bool is_zero(__m128i bits)
{
    return _mm_movemask_epi8(_mm_cmpeq_epi8(bits, _mm_setzero_si128())) == UINT16_MAX;
}

static bool holds_only_zeros(struct range bytes)
{
    const __m128i *at = (const __m128i *)bytes.start, *const end = (const __m128i *)bytes.end;
    for (; end - at >= 4; at += 4)
        if (!is_zero((at[0] | at[1]) | (at[2] | at[3])))
            return false;
    for (; at < end; at++)
        if (!is_zero(*at))
            return false;
    return true;
}

static struct range page_within(uintptr_t at, uintptr_t end)
{
    return (struct range){at, min_of(align_down(at, PAGE_BYTES) + PAGE_BYTES, end)};
}

/* Even for no bytes, memset may make a masked store, which is slow on a page that cannot be written. */
static void clear(struct range bytes)
{
    if (range_bytes(bytes))
        memset((void *)bytes.start, 0, range_bytes(bytes));
}

void clear_sparingly(struct range bytes)
{
    uintptr_t dirty_from = bytes.start;
    for (struct range page = {0, bytes.start}; page.end < bytes.end;) {
        page = page_within(page.end, bytes.end);
        if (!holds_only_zeros(page))
            continue;
        clear((struct range){dirty_from, page.start});
        dirty_from = page.end;
    }
    clear((struct range){dirty_from, bytes.end});
}

void copy_sparingly(struct range from, uintptr_t to)
{
    for (struct range page = {0, from.start}; page.end < from.end;) {
        page = page_within(page.end, from.end);
        if (!holds_only_zeros(page))
            memcpy((void *)(to + (page.start - from.start)), (const void *)page.start, range_bytes(page));
    }
}
