/* Reaching an array's elements: the slow path, spans and bulk copies. */
#include "core/os/message.h"
#include "precise-api/arrays/spines.h"
#include "precise-api/heap/race_point.h"

#include <string.h>

/* The most leaves that one span looks at. */
#define SPAN_LEAVES ((size_t)256)
/* How far beyond a span the next ones are fetched, since the processor cannot guess where they are. */
#define PREFETCH_LEAVES ((size_t)16)
/* An array of no more leaves than this is likely to be in the cache, where fetching ahead only costs time. */
#define CACHED_LEAVES ((size_t)2048)

void rtgc_array_bad_index_(const rtgc_array *array, size_t index)
{
    die("array index %zu is out of bounds: the length is %zu", index, array->length_);
}

void rtgc_array_bad_kind_(void)
{
    die("rtgc_array_load and rtgc_array_store need an array from rtgc_ref_array_new");
}

static size_t leaf_of(const rtgc_array *array, size_t offset)
{
    return divide_by_cell(offset, array->reciprocal_).quotient;
}

void *rtgc_array_at_slow_(const rtgc_array *header, size_t index)
{
    const struct array *array = (const struct array *)header;
    const size_t offset = index * header->element_bytes_;
    if (!array->leaf_fragments)
        return (void *)(contiguous_elements(array) + offset);
    const spine_pin pin = spines_pin();
    const uintptr_t *spine = array_spine(array);
    race_point(RACE_SPINE_READ);
    const uintptr_t element = spine[leaf_of(header, offset)] + offset;
    spines_unpin(pin);
    keep_visible(element);
    keep_visible((uintptr_t)array);
    return (void *)element;
}

static ALWAYS_INLINE void prefetch_leaves(const struct array *array, const uintptr_t *spine, size_t first, size_t end)
{
    const size_t leaf_bytes = leaf_offset(array, 1);
    for (size_t leaf = first; leaf < end; leaf++) {
        const char *start = (const char *)(spine[leaf] + leaf * leaf_bytes);
#pragma GCC unroll 4
        for (size_t line = 0; line < FRAGMENT_BYTES; line += CACHE_LINE)
            __builtin_prefetch(start + line);
    }
}

/* Up to `most` elements, which must exist. */
static ALWAYS_INLINE rtgc_span elements_at(const rtgc_array *header, size_t index, size_t most)
{
    const struct array *array = (const struct array *)header;
    if (!array->leaf_fragments)
        return (rtgc_span){rtgc_array_at(header, index), most};
    const size_t offset = index * header->element_bytes_, first = leaf_of(header, offset);
    if (likely(!header->worst_)) {
        const uint32_t version = __atomic_load_n(&header->version_, __ATOMIC_ACQUIRE);
        const uintptr_t *spine = array_spine(array);
        race_point(RACE_SPINE_READ);
        const size_t leaves = leaf_of(header, offset + (most - 1) * header->element_bytes_) + 1;
        const size_t limit = min_of(leaves, first + SPAN_LEAVES);
        const uintptr_t entry = spine[first], element = entry + offset;
        size_t end = first + 1;
        while (end < limit && spine[end] == entry)
            end++;
        if (leaves > CACHED_LEAVES)
            prefetch_leaves(array, spine, max_of(first + PREFETCH_LEAVES, end), min_of(end + PREFETCH_LEAVES, leaves));
        keep_visible(element);
        if (likely(__atomic_load_n(&header->version_, __ATOMIC_ACQUIRE) == version))
            return (rtgc_span){(void *)element, min_of(most, end * array->leaf_elements - index)};
    }
    return (rtgc_span){rtgc_array_at_slow_(header, index), min_of(most, (first + 1) * array->leaf_elements - index)};
}

rtgc_span rtgc_array_span(const rtgc_array *array, size_t index)
{
    if (index >= array->length_)
        rtgc_array_bad_index_(array, index);
    return elements_at(array, index, array->length_ - index);
}

static void check_range(const rtgc_array *array, size_t index, size_t count)
{
    if (index > array->length_ || count > array->length_ - index)
        die("%zu elements from array index %zu are out of bounds: the length is %zu", count, index, array->length_);
}

static void check_data_range(const rtgc_array *array, size_t index, size_t count)
{
    if (array->references_)
        die("rtgc_array_read and rtgc_array_write need an array from rtgc_array_new");
    check_range(array, index, count);
}

void rtgc_array_read(const rtgc_array *array, size_t index, void *to, size_t count)
{
    check_data_range(array, index, count);
    for (size_t done = 0; done < count;) {
        const rtgc_span span = elements_at(array, index + done, count - done);
        memmove((char *)to + done * array->element_bytes_, span.data, span.length * array->element_bytes_);
        done += span.length;
    }
    keep_visible((uintptr_t)array);
}

void rtgc_array_write(rtgc_array *array, size_t index, const void *from, size_t count)
{
    check_data_range(array, index, count);
    for (size_t done = 0; done < count;) {
        const rtgc_span span = elements_at(array, index + done, count - done);
        memmove(span.data, (const char *)from + done * array->element_bytes_, span.length * array->element_bytes_);
        done += span.length;
    }
    keep_visible((uintptr_t)array);
}

/* How many of the elements just before `end` are sure to be contiguous. */
static size_t contiguous_before(const rtgc_array *header, size_t end)
{
    const struct array *array = (const struct array *)header;
    return array->leaf_fragments ? (end - 1) % array->leaf_elements + 1 : end;
}

static void copy_data_down(rtgc_array *to, size_t to_index, const rtgc_array *from, size_t from_index, size_t count)
{
    for (size_t done = 0; done < count;) {
        const rtgc_span span = elements_at(from, from_index + done, count - done);
        rtgc_array_write(to, to_index + done, span.data, span.length);
        done += span.length;
    }
}

static void copy_data_up(rtgc_array *array, size_t to_index, size_t from_index, size_t count)
{
    while (count) {
        const size_t piece = min_of(
            count, min_of(contiguous_before(array, to_index + count), contiguous_before(array, from_index + count)));
        count -= piece;
        memmove(rtgc_array_at(array, to_index + count), rtgc_array_at(array, from_index + count),
                piece * array->element_bytes_);
    }
}

void rtgc_array_copy(rtgc_array *to, size_t to_index, const rtgc_array *from, size_t from_index, size_t count)
{
    if (to->references_ != from->references_ || to->element_bytes_ != from->element_bytes_)
        die("rtgc_array_copy needs arrays of the same kind and element size");
    check_range(to, to_index, count);
    check_range(from, from_index, count);
    const bool last_first = to == from && to_index > from_index;
    if (to->references_) {
        for (size_t done = 0; done < count; done++) {
            const size_t i = last_first ? count - 1 - done : done;
            rtgc_array_store(to, to_index + i, rtgc_array_load(from, from_index + i));
        }
    } else if (last_first) {
        copy_data_up(to, to_index, from_index, count);
    } else {
        copy_data_down(to, to_index, from, from_index, count);
    }
    keep_visible((uintptr_t)to);
    keep_visible((uintptr_t)from);
}
