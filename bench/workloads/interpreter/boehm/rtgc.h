/* As much of rtgc.h as the example interpreter uses, on Boehm's collector and as its users would write it: with no
 * barriers, with exact pointers but for the low tags, and with references whose high tag is zero. Weak keys and fibers,
 * which the workload does not use, are left out. */
#ifndef BENCH_BOEHM_RTGC_H
#define BENCH_BOEHM_RTGC_H

#define GC_THREADS
#include <gc.h>
#include <pthread.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#define INVERTED OBJECT_TAG

typedef struct rtgc_value {
    uint64_t bits;
} rtgc_value;

typedef struct rtgc_value_format {
    uint64_t address_mask;
    struct {
        uint64_t mask, match;
    } references[1];
} rtgc_value_format;

static inline bool rtgc_values_describe(const rtgc_value_format *format)
{
    for (size_t tag = 1; !(format->address_mask & tag); tag++)
        GC_REGISTER_DISPLACEMENT(tag);
    return true;
}

#define RTGC_TYPE(name, T, ...) \
    typedef T name##_object;    \
    enum { name = sizeof(T) }
#define RTGC_MOVABLE_TYPE RTGC_TYPE
#define RTGC_VECTOR_TYPE RTGC_TYPE
#define RTGC_MOVABLE_VECTOR_TYPE RTGC_TYPE
#define RTGC_NEW(name) ((name##_object *)GC_MALLOC(name))
#define RTGC_NEW_VECTOR(name, length) ((name##_object *)GC_MALLOC((name) + (length) * sizeof(rtgc_value)))
#define rtgc_new_flex(type, extra) GC_MALLOC(sizeof(symbol) + (extra))
#define rtgc_resize(vector, kept, length) GC_REALLOC((void *)(vector), sizeof *(vector) + (length) * sizeof(rtgc_value))
/* The machine's stack is made this way too, so it is scanned. */
#define rtgc_new_data(bytes) GC_MALLOC(bytes)

#define rtgc_get(slot) (*(slot))
#define rtgc_set(slot, value) ((void)(*(slot) = (value)))
#define rtgc_load(object, field) ((object)->field)
#define rtgc_store(object, field, value) ((void)((object)->field = (value)))
#define rtgc_cas_at(slot, expected, desired) \
    __sync_bool_compare_and_swap(&(slot)->bits, (expected).bits, (desired).bits)
#define rtgc_value_same(a, b) ((a).bits == (b).bits)
#define rtgc_copy memmove
#define rtgc_root_add(slot) ((void)0)
#define RTGC_FRAME(...) ((void)0)
#define rtgc_collect_precise GC_gcollect
#define RTGC_NO_STAT UINT64_MAX
#define rtgc_stat(key) ((void)(key), RTGC_NO_STAT)

typedef struct rtgc_range {
    rtgc_value *base, *top, *floor;
} rtgc_range;

#define rtgc_range_set_top(range, to) ((void)((range)->top = (to)))
#define rtgc_range_set_floor(range, to) ((void)((range)->floor = (to)))
#define rtgc_range_push(range, value) ((void)(*(range)->top++ = (value)))
#define rtgc_range_remove(range) ((void)0)

static inline bool rtgc_range_add(rtgc_range *range, rtgc_value *base, size_t capacity)
{
    *range = (rtgc_range){base, base, base};
    return capacity;
}

static inline bool rtgc_range_move(rtgc_range *range, rtgc_value *base, size_t capacity)
{
    memcpy(base, range->base, (size_t)(range->top - range->base) * sizeof *base);
    *range = (rtgc_range){base, base + (range->top - range->base), base + (range->floor - range->base)};
    return capacity;
}

#endif
