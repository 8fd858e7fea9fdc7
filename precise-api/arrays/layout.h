/* Schism arrays. Everything but the spines is made of fragments, which are the cells of one kind and never move.
 *
 *   contiguous     | header, elements ...        |...          |             one run of fragments, or one large cell
 *   short          | short header, elements     |                           contiguous, and just fits in one fragment
 *   fragmented     | header, spine or its address, tail | --> leaves, each a fragment of whole elements
 *
 * The fragment with the header is the sentinel. An element wider than a fragment gets a run of them as its leaf. A last
 * leaf that fits in what the spine leaves of the sentinel is kept there, and is called the tail. */
#ifndef PRECISE_API_ARRAYS_LAYOUT_H
#define PRECISE_API_ARRAYS_LAYOUT_H

#include "precise-api/heap/slab.h"

/* At 128, access and iteration measure slower. At 512 they gain little, and every small array costs twice as much. */
#define FRAGMENT_BYTES ((size_t)RTGC_ARRAY_LEAF_)
#define INLINE_LEAVES ((FRAGMENT_BYTES - RTGC_ARRAY_HEADER_) / sizeof(uintptr_t))
/* The longest run: what the largest slab record has states for, in whole blocks. */
#define LONGEST_RUN (16 * BLOCK_BYTES / (FRAGMENT_BYTES + sizeof(struct fragment_tag)))

struct array {
    union {
        rtgc_array header;
        struct {
            char published[offsetof(rtgc_array, worst_) + sizeof(bool)];
            uint16_t leaf_elements;
            uint16_t leaf_fragments; /* 0 if the array is contiguous */
            uint16_t tail_bytes;
        };
    };
    /* A short array has its elements from here on. */
    _Atomic uint32_t built; /* leaves that are in the spine so far */
    union {
        uintptr_t inline_spine[INLINE_LEAVES];
        uintptr_t *_Atomic replica; /* of a spine that is not inline: its newest copy */
    };
};
_Static_assert(offsetof(struct array, inline_spine) == RTGC_ARRAY_HEADER_, "the header has its published size");

#define SHORT_HEADER_BYTES offsetof(struct array, built)

static inline size_t divide_up(size_t dividend, size_t divisor)
{
    return (dividend + divisor - 1) / divisor;
}

static inline size_t array_payload_bytes(const struct array *array)
{
    return array->header.length_ * array->header.element_bytes_;
}

/* The byte to spare makes a pointer to the end a pointer into the array. */
static inline size_t contiguous_bytes(size_t payload_bytes)
{
    return RTGC_ARRAY_HEADER_ + payload_bytes + 1;
}

/* Inline access expects a contiguous array's elements after the whole header. So to that code a short array has one
 * leaf, and its spine is `reciprocal_`, which is not needed then. */
static inline bool array_is_short(const struct array *array)
{
    return !array->leaf_fragments && array->header.spine_;
}

static inline uintptr_t contiguous_elements(const struct array *array)
{
    return array_is_short(array) ? array->header.reciprocal_ : (uintptr_t)array + RTGC_ARRAY_HEADER_;
}

/* The tail counts as one. */
static inline size_t array_leaves(const struct array *array)
{
    return divide_up(array->header.length_, array->leaf_elements);
}

static inline size_t array_outer_leaves(const struct array *array)
{
    return array_leaves(array) - (array->tail_bytes != 0);
}

/* Elements that end with their fragment are aligned as their size allows. */
static inline uintptr_t sentinel_end_less(const struct array *array, size_t bytes)
{
    return (uintptr_t)array + FRAGMENT_BYTES - bytes;
}

/* What is taken off the leaf's address to make its entry in the spine. Neighbouring leaves with no padding between
 * their elements have equal entries. */
static inline size_t leaf_offset(const struct array *array, size_t leaf)
{
    return leaf * array->leaf_elements * array->header.element_bytes_;
}

static inline uintptr_t *array_spine(const struct array *array)
{
    return __atomic_load_n(&array->header.spine_, __ATOMIC_SEQ_CST);
}

/* The leaves are traced in groups, each by way of its first fragment, its head. */
#define GROUP_LEAVES 16
enum { ROLE_PLAIN = -1, ROLE_SENTINEL = -2, ROLE_SPINE_OWNER = -3 };

/* One for each fragment, after the cells of its slab. It is set before the fragment is allocated. */
struct fragment_tag {
    uint32_t owner; /* the sentinel's place in the heap, in fragments */
    int32_t role;   /* the group that it heads, or a ROLE_; a sentinel is a SPINE_OWNER if its spine is not inline */
};

static inline struct fragment_tag *fragment_tags(const struct slab *slab)
{
    return (struct fragment_tag *)(slab->start + slab->cells * FRAGMENT_BYTES);
}

static inline uint32_t fragment_place(uintptr_t fragment)
{
    return (uint32_t)((fragment - heap.base) / FRAGMENT_BYTES);
}

#endif
