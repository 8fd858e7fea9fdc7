/* Types that are made at run time, and asking what is in the heap. Include <rtgc.h>, not this file. */
#ifndef RTGC_LAYOUTS_H
#define RTGC_LAYOUTS_H

#include <rtgc/types.h>

typedef struct rtgc_tracer rtgc_tracer;

/* Reports what a head or an element refers to, where a list of slots cannot, as in a union. It runs beside the program,
 * on any thread, any number of times, and also on memory that is still zero or half written. So it may read only that
 * part and constants, and call nothing but the two functions below. */
typedef void rtgc_trace_function(rtgc_tracer *tracer, const void *part);

/* Both accept any bits at all, and change nothing. */
RTGC_API RTGC_NO_PLT_ void rtgc_trace(rtgc_tracer *tracer, const void *pointer);
RTGC_API RTGC_NO_PLT_ void rtgc_trace_value(rtgc_tracer *tracer, rtgc_value value);

/* `count` slots in a row. */
typedef struct rtgc_slots {
    size_t offset, count;
    rtgc_slot_kind kind;
} rtgc_slots;

/* Rows of one kind that follow each other count as one. */
#define RTGC_MAX_ROWS 128

typedef struct rtgc_layout {
    size_t size;
    const rtgc_slots *rows; /* in order of offset */
    size_t row_count;
    rtgc_trace_function *trace; /* may be NULL */
} rtgc_layout;

typedef struct rtgc_type_spec {
    const char *name;
    rtgc_layout head;
    rtgc_layout element; /* of the tail that follows the head; a size of 0 for none */
    size_t alignment;    /* 0 for that of a pointer */
    bool movable;        /* not with weak slots or a trace function */
} rtgc_type_spec;

/* A type that lasts as long as the process. The spec is copied, and equal specs give one type. NULL with EINVAL for a
 * bad spec, or with ENOMEM. */
RTGC_API const rtgc_type *rtgc_type_new(const rtgc_type_spec *spec);

/* Whether the pointer is to or into an object of this type. */
RTGC_API bool rtgc_has_type(const void *object, const rtgc_type *type);

typedef struct rtgc_object_info {
    void *object;
    size_t bytes;          /* of its cell */
    const rtgc_type *type; /* NULL for data and for the library's own objects */
    const char *name;      /* of the type, or such as "data" or "rtgc_weak" */
} rtgc_object_info;

/* False with EINVAL unless the pointer is to or into a typed object. */
RTGC_API bool rtgc_object_describe(const void *pointer, rtgc_object_info *info);

/* Returns whether to go on. It runs on the caller's thread, and may do anything. */
typedef bool rtgc_visitor(const rtgc_object_info *info, void *data);

/* Runs a precise cycle, and visits each object that survives it. False with ENOMEM if there is no room to list them. */
RTGC_API bool rtgc_walk(rtgc_visitor *visitor, void *data);

#endif
