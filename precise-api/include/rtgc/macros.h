/* Preprocessor and type machinery behind the macros of rtgc.h. Include <rtgc.h>, not this file.
 * Here and in the other headers, a name that ends in an underscore is not for programs to use. */
#ifndef RTGC_MACROS_H
#define RTGC_MACROS_H

#include <rtgc/base.h>

#define RTGC_INLINE_ static inline __attribute__((always_inline, unused))
#define RTGC_RARELY_(condition) __builtin_expect(!!(condition), 0)
#if __has_attribute(noplt)
#define RTGC_NO_PLT_ __attribute__((noplt))
#else
#define RTGC_NO_PLT_
#endif
#define RTGC_JOIN_(a, b) RTGC_JOIN_NOW_(a, b)
#define RTGC_JOIN_NOW_(a, b) a##b
#define RTGC_FRESH_ RTGC_JOIN_(rtgc_local_, __COUNTER__)
#define RTGC_FIRST_(first, ...) first

/* RTGC_EACH_(apply, context, a, b, ...) is apply(context, a) apply(context, b) ..., for up to 32 items. */
#define RTGC_EACH_(apply, ...) RTGC_JOIN_(RTGC_EACH_, RTGC_COUNT_(__VA_ARGS__))(apply, __VA_ARGS__)
#define RTGC_COUNT_(...)                                                                                              \
    RTGC_PICK_(__VA_ARGS__, 32_, 31_, 30_, 29_, 28_, 27_, 26_, 25_, 24_, 23_, 22_, 21_, 20_, 19_, 18_, 17_, 16_, 15_, \
               14_, 13_, 12_, 11_, 10_, 9_, 8_, 7_, 6_, 5_, 4_, 3_, 2_, 1_, 0_, ~)
#define RTGC_PICK_(c, a1, a2, a3, a4, a5, a6, a7, a8, a9, a10, a11, a12, a13, a14, a15, a16, a17, a18, a19, a20, a21, \
                   a22, a23, a24, a25, a26, a27, a28, a29, a30, a31, a32, count, ...)                                 \
    count
#define RTGC_EACH_0_(f, c)
#define RTGC_EACH_1_(f, c, x) f(c, x)
#define RTGC_EACH_2_(f, c, x, ...) f(c, x) RTGC_EACH_1_(f, c, __VA_ARGS__)
#define RTGC_EACH_3_(f, c, x, ...) f(c, x) RTGC_EACH_2_(f, c, __VA_ARGS__)
#define RTGC_EACH_4_(f, c, x, ...) f(c, x) RTGC_EACH_3_(f, c, __VA_ARGS__)
#define RTGC_EACH_5_(f, c, x, ...) f(c, x) RTGC_EACH_4_(f, c, __VA_ARGS__)
#define RTGC_EACH_6_(f, c, x, ...) f(c, x) RTGC_EACH_5_(f, c, __VA_ARGS__)
#define RTGC_EACH_7_(f, c, x, ...) f(c, x) RTGC_EACH_6_(f, c, __VA_ARGS__)
#define RTGC_EACH_8_(f, c, x, ...) f(c, x) RTGC_EACH_7_(f, c, __VA_ARGS__)
#define RTGC_EACH_9_(f, c, x, ...) f(c, x) RTGC_EACH_8_(f, c, __VA_ARGS__)
#define RTGC_EACH_10_(f, c, x, ...) f(c, x) RTGC_EACH_9_(f, c, __VA_ARGS__)
#define RTGC_EACH_11_(f, c, x, ...) f(c, x) RTGC_EACH_10_(f, c, __VA_ARGS__)
#define RTGC_EACH_12_(f, c, x, ...) f(c, x) RTGC_EACH_11_(f, c, __VA_ARGS__)
#define RTGC_EACH_13_(f, c, x, ...) f(c, x) RTGC_EACH_12_(f, c, __VA_ARGS__)
#define RTGC_EACH_14_(f, c, x, ...) f(c, x) RTGC_EACH_13_(f, c, __VA_ARGS__)
#define RTGC_EACH_15_(f, c, x, ...) f(c, x) RTGC_EACH_14_(f, c, __VA_ARGS__)
#define RTGC_EACH_16_(f, c, x, ...) f(c, x) RTGC_EACH_15_(f, c, __VA_ARGS__)
#define RTGC_EACH_17_(f, c, x, ...) f(c, x) RTGC_EACH_16_(f, c, __VA_ARGS__)
#define RTGC_EACH_18_(f, c, x, ...) f(c, x) RTGC_EACH_17_(f, c, __VA_ARGS__)
#define RTGC_EACH_19_(f, c, x, ...) f(c, x) RTGC_EACH_18_(f, c, __VA_ARGS__)
#define RTGC_EACH_20_(f, c, x, ...) f(c, x) RTGC_EACH_19_(f, c, __VA_ARGS__)
#define RTGC_EACH_21_(f, c, x, ...) f(c, x) RTGC_EACH_20_(f, c, __VA_ARGS__)
#define RTGC_EACH_22_(f, c, x, ...) f(c, x) RTGC_EACH_21_(f, c, __VA_ARGS__)
#define RTGC_EACH_23_(f, c, x, ...) f(c, x) RTGC_EACH_22_(f, c, __VA_ARGS__)
#define RTGC_EACH_24_(f, c, x, ...) f(c, x) RTGC_EACH_23_(f, c, __VA_ARGS__)
#define RTGC_EACH_25_(f, c, x, ...) f(c, x) RTGC_EACH_24_(f, c, __VA_ARGS__)
#define RTGC_EACH_26_(f, c, x, ...) f(c, x) RTGC_EACH_25_(f, c, __VA_ARGS__)
#define RTGC_EACH_27_(f, c, x, ...) f(c, x) RTGC_EACH_26_(f, c, __VA_ARGS__)
#define RTGC_EACH_28_(f, c, x, ...) f(c, x) RTGC_EACH_27_(f, c, __VA_ARGS__)
#define RTGC_EACH_29_(f, c, x, ...) f(c, x) RTGC_EACH_28_(f, c, __VA_ARGS__)
#define RTGC_EACH_30_(f, c, x, ...) f(c, x) RTGC_EACH_29_(f, c, __VA_ARGS__)
#define RTGC_EACH_31_(f, c, x, ...) f(c, x) RTGC_EACH_30_(f, c, __VA_ARGS__)
#define RTGC_EACH_32_(f, c, x, ...) f(c, x) RTGC_EACH_31_(f, c, __VA_ARGS__)

#ifdef __cplusplus

#define RTGC_NULL_ nullptr
#define RTGC_ASSERT_(condition, message) static_assert(condition, message)

extern "C++" {
template <typename T> struct rtgc_traits_ {
    typedef T plain;
    static const bool pointer = false;
    static const size_t references = 0;
    static const rtgc_slot_kind kind = RTGC_POINTER;
};
template <typename T> struct rtgc_traits_<T *> : rtgc_traits_<void> {
    typedef T *plain;
    static const bool pointer = true;
    static const size_t references = 1;
};
template <typename T, size_t N> struct rtgc_traits_<T *[N]> : rtgc_traits_<void> {
    static const size_t references = N;
};
template <typename T, rtgc_slot_kind K, size_t N> struct rtgc_slot_traits_ : rtgc_traits_<void> {
    typedef T plain;
    static const size_t references = N;
    static const rtgc_slot_kind kind = K;
};
template <> struct rtgc_traits_<rtgc_value> : rtgc_slot_traits_<rtgc_value, RTGC_VALUE, 1> {
};
template <size_t N> struct rtgc_traits_<rtgc_value[N]> : rtgc_slot_traits_<void, RTGC_VALUE, N> {
};
template <> struct rtgc_traits_<rtgc_weak_slot> : rtgc_slot_traits_<rtgc_weak_slot, RTGC_WEAK, 1> {
};
template <size_t N> struct rtgc_traits_<rtgc_weak_slot[N]> : rtgc_slot_traits_<void, RTGC_WEAK, N> {
};
template <typename T> struct rtgc_traits_<const T> : rtgc_traits_<T> {
};
template <typename T> struct rtgc_traits_<volatile T> : rtgc_traits_<T> {
};
template <typename T> struct rtgc_traits_<const volatile T> : rtgc_traits_<T> {
};
}

#define RTGC_IS_POINTER_(lvalue) (rtgc_traits_<__typeof__(lvalue)>::pointer)
#define RTGC_REFERENCES_IN_(lvalue) (rtgc_traits_<__typeof__(lvalue)>::references)
#define RTGC_KIND_OF_(lvalue) (rtgc_traits_<__typeof__(lvalue)>::kind)
#define RTGC_KIND_IN_(lvalue) RTGC_KIND_OF_(lvalue)

#else

#define RTGC_NULL_ NULL
#define RTGC_ASSERT_(condition, message) _Static_assert(condition, message)

/* The type of an lvalue's value: no qualifiers, and an array becomes a pointer. */
#define RTGC_PLAIN_(lvalue) __typeof__(((void)0, (lvalue)))
#define RTGC_IS_ARRAY_(lvalue) (!__builtin_types_compatible_p(__typeof__(lvalue), RTGC_PLAIN_(lvalue)))
#define RTGC_CLASS_IS_(value, example) (__builtin_classify_type(value) == __builtin_classify_type(example))
#define RTGC_IS_POINTER_(lvalue) (RTGC_CLASS_IS_(lvalue, (void *)0) && !RTGC_IS_ARRAY_(lvalue))
#define RTGC_KIND_OF_(value) \
    _Generic((value), rtgc_value : RTGC_VALUE, rtgc_weak_slot : RTGC_WEAK, default : RTGC_POINTER)
#define RTGC_ELEMENT_(lvalue) (*__builtin_choose_expr(RTGC_IS_ARRAY_(lvalue), lvalue, &(lvalue)))
/* The kind of a slot, or of those in an array. */
#define RTGC_KIND_IN_(lvalue) RTGC_KIND_OF_(RTGC_ELEMENT_(lvalue))
/* 1 for a slot, the length for an array of slots, otherwise 0. */
#define RTGC_REFERENCES_IN_(lvalue) \
    (RTGC_IS_SLOT_(RTGC_ELEMENT_(lvalue)) ? sizeof(__typeof__(lvalue)) / (sizeof(void *)) : 0)

#endif

#define RTGC_IS_SLOT_(lvalue) (RTGC_IS_POINTER_(lvalue) || RTGC_KIND_OF_(lvalue) != RTGC_POINTER)

#endif
