/* Arrays that fit wherever there is enough free memory, however scattered. Include <rtgc.h>, not this file.
 *
 * An array is a typed object: keep it in a local, a root or a listed field. Its elements never move. An index out of
 * range aborts with a message. */
#ifndef RTGC_ARRAY_H
#define RTGC_ARRAY_H

#include <rtgc/access.h>
#include <rtgc/types.h>

#define RTGC_ARRAY_MAX_ELEMENT 65536

/* Programs only pass its address. */
typedef struct rtgc_array {
    size_t length_;
    size_t packed_length_; /* the length if each leaf is RTGC_ARRAY_LEAF_ bytes of elements, else 0 */
    size_t direct_length_; /* the length if they start RTGC_ARRAY_HEADER_ bytes from here, else 0 */
    uint64_t reciprocal_;  /* divides an element's offset by the bytes in a leaf */
    uintptr_t *spine_;     /* for each leaf, its address less the offset of its first element */
    uint32_t version_;     /* changes after the spine has moved and before its old place is reused */
    uint32_t element_bytes_;
    bool references_;
    bool worst_; /* every fast path is to fail, so the two lengths above are 0 */
} rtgc_array;

enum { RTGC_ARRAY_HEADER_ = 64, RTGC_ARRAY_LEAF_ = 256 };

/* Elements that follow one another in memory. */
typedef struct rtgc_span {
    void *data;
    size_t length;
} rtgc_span;

/* Zeroed elements that hold no references to typed objects. NULL at the heap limit, after a full collection. An element
 * of 0 bytes or over RTGC_ARRAY_MAX_ELEMENT gets a message and NULL. */
RTGC_API rtgc_array *rtgc_array_new(size_t element_bytes, size_t length);

/* References to typed objects, at first all NULL. */
RTGC_API rtgc_array *rtgc_ref_array_new(size_t length);

/* At least one element from `index` on, and more as far as they are known to be contiguous. */
RTGC_API rtgc_span rtgc_array_span(const rtgc_array *array, size_t index);

/* Copies `count` elements, as memmove would, between arrays of the same kind and element size. */
RTGC_API void rtgc_array_copy(rtgc_array *to, size_t to_index, const rtgc_array *from, size_t from_index, size_t count);

/* Copy `count` elements of a data array to or from plain memory. */
RTGC_API void rtgc_array_read(const rtgc_array *array, size_t index, void *to, size_t count);
RTGC_API void rtgc_array_write(rtgc_array *array, size_t index, const void *from, size_t count);

/* The most that an array counts towards RTGC_HEAP_MAX, metadata included. SIZE_MAX if there can be no such array. */
RTGC_API size_t rtgc_array_bytes(size_t element_bytes, size_t length);

/* The same for an object from rtgc_new, or from rtgc_new_flex with `extra` bytes. */
RTGC_API size_t rtgc_object_bytes(const rtgc_type *type, size_t extra);

RTGC_API __attribute__((pure)) void *rtgc_array_at_slow_(const rtgc_array *array, size_t index);
RTGC_API __attribute__((noreturn)) void rtgc_array_bad_index_(const rtgc_array *array, size_t index);
RTGC_API __attribute__((noreturn)) void rtgc_array_bad_kind_(void);

RTGC_INLINE_ size_t rtgc_array_length(const rtgc_array *array)
{
    return array->length_;
}

RTGC_INLINE_ size_t rtgc_array_element_bytes(const rtgc_array *array)
{
    return array->element_bytes_;
}

/* The address of an element. It stays valid, and in a local it keeps the whole array alive. An element of a reference
 * array is a slot for rtgc_get, rtgc_set and rtgc_cas_at. */
RTGC_INLINE_ void *rtgc_array_at(const rtgc_array *array, size_t index)
{
    const size_t offset = index * array->element_bytes_;
    size_t leaf = offset / RTGC_ARRAY_LEAF_;
    if (index >= array->packed_length_) {
        if (!RTGC_RARELY_(index >= array->direct_length_))
            return (void *)((uintptr_t)array + RTGC_ARRAY_HEADER_ + offset);
        if (index >= array->length_)
            rtgc_array_bad_index_(array, index);
        if (RTGC_RARELY_(array->worst_))
            return rtgc_array_at_slow_(array, index);
        leaf = __extension__(size_t)((unsigned __int128)offset * array->reciprocal_ >> 64);
    }
    /* Volatile keeps the four loads in order, as x86 then does, and leaves the compiler free with the rest. The array
     * stays in hand until the element's own address is. */
    const volatile rtgc_array *shared = array;
    const uint32_t version = shared->version_;
    const uintptr_t *spine = shared->spine_;
    uintptr_t element = offset;
    bool stale;
    __asm__ volatile("addq %2, %0; cmpl %4, %3"
                     : "+&r"(element), "=@ccne"(stale)
                     : "m"(spine[leaf]), "m"(array->version_), "r"(version));
    return RTGC_RARELY_(stale) ? rtgc_array_at_slow_(array, index) : (void *)element;
}

RTGC_INLINE_ void *rtgc_array_slot_(const rtgc_array *array, size_t index)
{
    if (RTGC_RARELY_(!array->references_))
        rtgc_array_bad_kind_();
    return rtgc_array_at(array, index);
}

RTGC_INLINE_ void *rtgc_array_load(const rtgc_array *array, size_t index)
{
    return (void *)(uintptr_t)rtgc_load_bits_(rtgc_array_slot_(array, index), sizeof(void *), 0);
}

RTGC_INLINE_ void rtgc_array_store(rtgc_array *array, size_t index, const void *value)
{
    void *slot = rtgc_array_slot_(array, index);
    if (RTGC_RARELY_(array->worst_))
        rtgc_store_ref_slow_(slot, (uintptr_t)value);
    else
        rtgc_store_bits_(slot, sizeof(void *), true, (uintptr_t)value, 0);
}

#endif
