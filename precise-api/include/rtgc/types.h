/* Declaring types and allocating objects. Include <rtgc.h>, not this file. */
#ifndef RTGC_TYPES_H
#define RTGC_TYPES_H

#include <rtgc/macros.h>

/* RTGC_TYPE(name, T, field...) defines the static constant `name`, which describes T. List every field that refers to
 * a typed object: pointers, rtgc_values, rtgc_weak_slots, or arrays of those. Objects of this type never move. */
#define RTGC_TYPE(name, ...) RTGC_DEFINE_(name, 0, 0, __VA_ARGS__)

/* The same for objects that the collector may move. All their fields go through rtgc_load, rtgc_store and rtgc_cas. */
#define RTGC_MOVABLE_TYPE(name, ...) RTGC_DEFINE_(name, RTGC_MOVABLE_, 0, __VA_ARGS__)

/* RTGC_VECTOR_TYPE(name, T, tail, field...) is for a T that ends in `tail`, a flexible array of such slots. */
#define RTGC_VECTOR_TYPE(name, T, ...) RTGC_DEFINE_VECTOR_(name, 0, T, __VA_ARGS__)
#define RTGC_MOVABLE_VECTOR_TYPE(name, T, ...) RTGC_DEFINE_VECTOR_(name, RTGC_MOVABLE_, T, __VA_ARGS__)

/* RTGC_TAIL_TYPE(name, T, tail, field...) is for a flexible array of structs. The fields of its first element, such as
 * `tail[0].key`, stand for those of all. */
#define RTGC_TAIL_TYPE(name, T, ...) RTGC_DEFINE_TAIL_(name, 0, T, __VA_ARGS__)
#define RTGC_MOVABLE_TAIL_TYPE(name, T, ...) RTGC_DEFINE_TAIL_(name, RTGC_MOVABLE_, T, __VA_ARGS__)

/* rtgc_new and rtgc_new_vector, given the name of a type, with a result of the type T * in C too. */
#define RTGC_NEW(name) ((name##_rtgc_object_ *)rtgc_new(&name))
#define RTGC_NEW_VECTOR(name, length) ((name##_rtgc_object_ *)rtgc_new_vector(&name, length))

typedef struct rtgc_field_ {
    const char *name; /* NULL ends the list */
    size_t offset;
    size_t count; /* and from bit RTGC_FIELD_KIND_ up, the rtgc_slot_kind */
} rtgc_field_;

enum { RTGC_MOVABLE_ = 1, RTGC_VECTOR_ = 2 };
/* Shifts. A vector's flags have the kind of its slots, or else the size of its structs. */
enum { RTGC_VECTOR_KIND_ = 2, RTGC_VECTOR_STRUCT_ = 8, RTGC_FIELD_KIND_ = 60 };

/* Made by the macros above or by rtgc_type_new; programs only pass its address. */
typedef struct rtgc_type {
    size_t size_;
    uint32_t *run_; /* where the type's run is in each thread's table; 0, an empty run, until the first allocation */
    uint32_t alignment_;
    uint32_t flags_;
    size_t tail_;
    const char *name_;
    const rtgc_field_ *fields_;
} rtgc_type;

/* Zeroed cells that one thread hands out in order. */
typedef struct rtgc_run_ {
    uintptr_t next, end;
} rtgc_run_;

RTGC_API __thread rtgc_run_ *rtgc_runs_ __attribute__((tls_model("initial-exec")));
RTGC_API void *rtgc_new_slow_(const rtgc_type *type);

RTGC_INLINE_ size_t rtgc_stride_(const rtgc_type *type)
{
    return type->size_ < 16 ? 16 : (type->size_ + 7) / 8 * 8;
}

RTGC_INLINE_ void *rtgc_bump_(rtgc_run_ *run, uintptr_t cell, uintptr_t next)
{
    /* From the store on only the thread's copy of `cell` keeps it alive, so that may not be derived from `next`. */
    __asm__("" : "+r"(cell));
    __atomic_store_n(&run->next, next, __ATOMIC_RELAXED);
    __asm__ volatile("" : "+r"(cell) : "m"(run->next));
    return (void *)cell;
}

/* A zeroed object. NULL at the heap limit, after a full collection. In C++ the result has the object's type. */
RTGC_INLINE_ void *rtgc_new(const rtgc_type *type)
{
    rtgc_run_ *run = rtgc_runs_ + __atomic_load_n(type->run_, __ATOMIC_RELAXED);
    uintptr_t cell = run->next;
    uintptr_t next = cell + rtgc_stride_(type);
    if (RTGC_RARELY_(next > run->end))
        return rtgc_new_slow_(type);
    return rtgc_bump_(run, cell, next);
}

/* A zeroed object with `extra` more bytes for its flexible array member: a string's text, or a vector's references. */
RTGC_API void *rtgc_new_flex(const rtgc_type *type, size_t extra);

/* A zeroed object of a type that has a tail, with room for `length` elements. EINVAL for any other type. */
RTGC_API void *rtgc_new_vector(const rtgc_type *type, size_t length);

/* A new object like `vector`, with room for `length` elements. It has a copy of the head, and of as many of the first
 * `kept` elements as fit. NULL at the heap limit, or with EINVAL if there are not that many. */
RTGC_API void *rtgc_resize(const void *vector, size_t kept, size_t length);

/* memmove with the barriers, for memory that holds references or may move. Each aligned word is copied atomically. */
RTGC_API void rtgc_copy(void *to, const void *from, size_t bytes);

/* Zeroed bytes that hold no references and never move, aligned as malloc's are. */
RTGC_API void *rtgc_new_data(size_t bytes);

/* A copy of a C string, made by rtgc_new_data. */
RTGC_API char *rtgc_strdup(const char *text);

#define RTGC_MEMBER_(T, field) (((T *)0)->field)
#define RTGC_CHECK_FIELD_(T, field)                                                                         \
    RTGC_ASSERT_(RTGC_REFERENCES_IN_(RTGC_MEMBER_(T, field)) > 0,                                           \
                 "rtgc: the listed field " #field " is not a pointer, an rtgc_value or an rtgc_weak_slot"); \
    RTGC_ASSERT_(offsetof(T, field) % sizeof(void *) == 0, "rtgc: the listed field " #field " is not aligned");
#define RTGC_OR_WEAK_(T, field) || RTGC_KIND_IN_(RTGC_MEMBER_(T, field)) == RTGC_WEAK
#define RTGC_FIELD_(T, field)    \
    {#field, offsetof(T, field), \
     RTGC_REFERENCES_IN_(RTGC_MEMBER_(T, field)) | (size_t)RTGC_KIND_IN_(RTGC_MEMBER_(T, field)) << RTGC_FIELD_KIND_},
#define RTGC_DEFINE_(name, flags, tail, ...) \
    RTGC_DEFINE_AS_(name, flags, tail, RTGC_FIRST_(__VA_ARGS__, ~), __VA_ARGS__)
#define RTGC_QUOTE_(text) #text
#define RTGC_DEFINE_AS_(name, flags, tail, T, ...)                                                              \
    RTGC_EACH_(RTGC_CHECK_FIELD_, __VA_ARGS__)                                                                  \
    RTGC_ASSERT_(!((flags)&RTGC_MOVABLE_) ||                                                                    \
                     !((flags) >> RTGC_VECTOR_KIND_ & RTGC_WEAK RTGC_EACH_(RTGC_OR_WEAK_, __VA_ARGS__)),        \
                 "rtgc: a movable type cannot have weak slots");                                                \
    typedef T name##_rtgc_object_ __attribute__((unused));                                                      \
    static uint32_t name##_rtgc_run_;                                                                           \
    static const rtgc_field_ name##_rtgc_fields_[] = {RTGC_EACH_(RTGC_FIELD_, __VA_ARGS__){RTGC_NULL_, 0, 0}};  \
    RTGC_DESCRIPTOR_(name, flags, T, sizeof(T), &name##_rtgc_run_, __alignof__(T), flags, tail, RTGC_QUOTE_(T), \
                     name##_rtgc_fields_)
/* The tail is the first of the variable arguments; the list of fields needs T in its place. */
#define RTGC_DEFINE_FLEX_(name, flags, T, ...)                                           \
    RTGC_DEFINE_(name, (flags) | RTGC_VECTOR_, offsetof(T, RTGC_FIRST_(__VA_ARGS__, ~)), \
                 T RTGC_EACH_(RTGC_COMMA_, __VA_ARGS__))
#define RTGC_TAIL_ELEMENT_(T, ...) RTGC_MEMBER_(T, RTGC_FIRST_(__VA_ARGS__, ~))[0]
#define RTGC_DEFINE_VECTOR_(name, flags, T, ...)                                                                 \
    RTGC_ASSERT_(RTGC_IS_SLOT_(RTGC_TAIL_ELEMENT_(T, __VA_ARGS__)),                                              \
                 "rtgc: the tail is not an array of pointers, values or weak slots");                            \
    RTGC_DEFINE_FLEX_(name, (flags) | RTGC_KIND_OF_(RTGC_TAIL_ELEMENT_(T, __VA_ARGS__)) << RTGC_VECTOR_KIND_, T, \
                      __VA_ARGS__)
#define RTGC_DEFINE_TAIL_(name, flags, T, ...)                                                  \
    RTGC_ASSERT_(sizeof(RTGC_TAIL_ELEMENT_(T, __VA_ARGS__)) >> (32 - RTGC_VECTOR_STRUCT_) == 0, \
                 "rtgc: the tail's elements are too large");                                    \
    RTGC_DEFINE_FLEX_(name, (flags) | sizeof(RTGC_TAIL_ELEMENT_(T, __VA_ARGS__)) << RTGC_VECTOR_STRUCT_, T, __VA_ARGS__)
#define RTGC_COMMA_(unused, field) , field

#ifdef __cplusplus

extern "C++" {
template <typename T> struct rtgc_type_of_ : rtgc_type {
    constexpr explicit rtgc_type_of_(const rtgc_type &type) : rtgc_type(type)
    {
    }
};

template <typename T> RTGC_INLINE_ T *rtgc_new(const rtgc_type_of_<T> *type)
{
    return static_cast<T *>(rtgc_new(static_cast<const rtgc_type *>(type)));
}

template <typename T> RTGC_INLINE_ T *rtgc_new_flex(const rtgc_type_of_<T> *type, size_t extra)
{
    return static_cast<T *>(rtgc_new_flex(static_cast<const rtgc_type *>(type), extra));
}

template <typename T> RTGC_INLINE_ T *rtgc_new_vector(const rtgc_type_of_<T> *type, size_t length)
{
    return static_cast<T *>(rtgc_new_vector(static_cast<const rtgc_type *>(type), length));
}
}

#define RTGC_DESCRIPTOR_(name, flags, T, ...)                             \
    static_assert(!((flags)&RTGC_MOVABLE_) || __is_trivially_copyable(T), \
                  "rtgc: a movable type must be trivially copyable");     \
    static constexpr rtgc_type_of_<T> name __attribute__((unused)) (rtgc_type{__VA_ARGS__})

#else

#define RTGC_DESCRIPTOR_(name, flags, T, ...) static const rtgc_type name __attribute__((unused)) = {__VA_ARGS__}

#endif

#endif
