/* What the inline functions and macros of release 0.1.0 have built into programs. A change to any of these numbers
 * breaks binaries that were compiled against it, however well the library agrees with its own headers. */
#include "support.h"

#include <stddef.h>

#define FIELD(type, field, offset, bytes)                                                                             \
    ok(offsetof(type, field) == (offset) && sizeof(((type *)0)->field) == (bytes), "%s.%s has %d bytes at offset %d", \
       #type, #field, bytes, offset)
#define VALUE(expression, value) is(expression, value, #expression " is " #value)

static void types(void)
{
    FIELD(rtgc_field_, name, 0, 8);
    FIELD(rtgc_field_, offset, 8, 8);
    FIELD(rtgc_field_, count, 16, 8);
    VALUE(sizeof(rtgc_field_), 24);
    FIELD(rtgc_type, size_, 0, 8);
    FIELD(rtgc_type, run_, 8, 8);
    FIELD(rtgc_type, alignment_, 16, 4);
    FIELD(rtgc_type, flags_, 20, 4);
    FIELD(rtgc_type, tail_, 24, 8);
    FIELD(rtgc_type, name_, 32, 8);
    FIELD(rtgc_type, fields_, 40, 8);
    VALUE(sizeof(rtgc_type), 48);
    VALUE(RTGC_MOVABLE_, 1);
    VALUE(RTGC_VECTOR_, 2);
}

static void allocation(void)
{
    FIELD(rtgc_run_, next, 0, 8);
    FIELD(rtgc_run_, end, 8, 8);
    VALUE(sizeof(rtgc_run_), 16);
    VALUE(rtgc_stride_(&(rtgc_type){.size_ = 1}), 16);
    VALUE(rtgc_stride_(&(rtgc_type){.size_ = 17}), 24);
}

static void frames_and_barriers(void)
{
    FIELD(rtgc_frame_, older, 0, 8);
    FIELD(rtgc_frame_, base, 8, 8);
    FIELD(rtgc_frame_, seal, 16, 8);
    FIELD(rtgc_frame_, count, 24, 8);
    VALUE(sizeof(rtgc_frame_), 32);
    FIELD(rtgc_frame_list_, youngest, 0, 8);
    FIELD(rtgc_frame_list_, barrier, 8, 8);
    FIELD(rtgc_frame_list_, cloned, 16, 8);
    FIELD(rtgc_frame_list_, known, 24, 1);
    VALUE(RTGC_MOVING_, 1);
    VALUE(RTGC_MARKING_, 2);
}

static void arrays(void)
{
    FIELD(rtgc_array, length_, 0, 8);
    FIELD(rtgc_array, packed_length_, 8, 8);
    FIELD(rtgc_array, direct_length_, 16, 8);
    FIELD(rtgc_array, reciprocal_, 24, 8);
    FIELD(rtgc_array, spine_, 32, 8);
    FIELD(rtgc_array, version_, 40, 4);
    FIELD(rtgc_array, element_bytes_, 44, 4);
    FIELD(rtgc_array, references_, 48, 1);
    FIELD(rtgc_array, worst_, 49, 1);
    VALUE(RTGC_ARRAY_HEADER_, 64);
    VALUE(RTGC_ARRAY_LEAF_, 256);
    FIELD(rtgc_span, data, 0, 8);
    FIELD(rtgc_span, length, 8, 8);
    VALUE(sizeof(rtgc_span), 16);
}

int main(void)
{
    types();
    allocation();
    frames_and_barriers();
    arrays();
    VALUE(RTGC_NO_STAT, UINT64_MAX);
    return done_testing();
}
