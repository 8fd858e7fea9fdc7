/* Reading and writing fields and roots. Include <rtgc.h>, not this file.
 *
 * A field is a pointer, an rtgc_value, or an integer or floating-point number of 1, 2, 4 or 8 bytes. Every access is
 * atomic: a load acquires, a store releases, and a compare-and-swap is a full fence. Each argument is evaluated once.
 */
#ifndef RTGC_ACCESS_H
#define RTGC_ACCESS_H

#include <rtgc/macros.h>

#define rtgc_load(object, field) RTGC_READ_(0, &(object)->field)
#define rtgc_store(object, field, ...) rtgc_set(&(object)->field, __VA_ARGS__)
/* True if the field held `expected` and now holds `desired`. References compare as in rtgc_same, numbers by bits. */
#define rtgc_cas(object, field, expected, desired) rtgc_cas_at(&(object)->field, expected, desired)

/* Makes the pointer or rtgc_value at `slot`, a global or a place in a malloc block, keep its object alive. Use rtgc_set
 * and rtgc_get on it. An rtgc_weak_slot is cleared instead. A slot that was added twice must be removed twice. */
RTGC_API void rtgc_root_add(const volatile void *slot);
RTGC_API void rtgc_root_remove(const volatile void *slot);

/* The same, but false with EINVAL for a bad slot, and with ENOMEM rather than exceed the heap limit. */
RTGC_API bool rtgc_root_try_add(const volatile void *slot);
RTGC_API bool rtgc_root_try_remove(const volatile void *slot);

RTGC_API void rtgc_root_add_as_(const volatile void *slot, rtgc_slot_kind kind);
RTGC_API bool rtgc_root_try_add_as_(const volatile void *slot, rtgc_slot_kind kind);

#ifdef __cplusplus
extern "C++" {
template <typename T, char (*)[rtgc_traits_<T>::kind != RTGC_POINTER ? 1 : -1] = nullptr>
RTGC_INLINE_ void rtgc_root_add(T *slot)
{
    rtgc_root_add_as_(slot, rtgc_traits_<T>::kind);
}

template <typename T, char (*)[rtgc_traits_<T>::kind != RTGC_POINTER ? 1 : -1] = nullptr>
RTGC_INLINE_ bool rtgc_root_try_add(T *slot)
{
    return rtgc_root_try_add_as_(slot, rtgc_traits_<T>::kind);
}
}
#else
/* clang-format off */
#define RTGC_POINTS_TO_(slot, T) \
    _Generic((slot), T *: 1, const T *: 1, volatile T *: 1, const volatile T *: 1, default: 0)
/* clang-format on */
#define RTGC_KIND_AT_(slot) \
    (RTGC_POINTS_TO_(slot, rtgc_value) ? RTGC_VALUE : RTGC_POINTS_TO_(slot, rtgc_weak_slot) ? RTGC_WEAK : RTGC_POINTER)
#define rtgc_root_add(...) rtgc_root_add_as_((__VA_ARGS__), RTGC_KIND_AT_((__VA_ARGS__)))
#define rtgc_root_try_add(...) rtgc_root_try_add_as_((__VA_ARGS__), RTGC_KIND_AT_((__VA_ARGS__)))
#endif

/* One byte for every 64 KiB of addresses, modulo 4 GiB. Zero means that a plain access will do. */
RTGC_API unsigned char rtgc_barriers_[65536];
enum { RTGC_MOVING_ = 1, RTGC_MARKING_ = 2 };
/* RTGC_CLONED hides this with a 0. */
enum { RTGC_MAY_MOVE_ = RTGC_MOVING_ };

typedef enum rtgc_content_ { RTGC_HOLDS_NUMBER_, RTGC_HOLDS_POINTER_, RTGC_HOLDS_VALUE_ } rtgc_content_;
#define RTGC_CONTENT_(lvalue)                                    \
    (RTGC_IS_POINTER_(lvalue)              ? RTGC_HOLDS_POINTER_ \
     : RTGC_KIND_OF_(lvalue) == RTGC_VALUE ? RTGC_HOLDS_VALUE_   \
                                           : RTGC_HOLDS_NUMBER_)

RTGC_API uint64_t rtgc_load_slow_(const volatile void *slot, size_t size);
RTGC_API void rtgc_store_slow_(volatile void *slot, size_t size, uint64_t bits);
RTGC_API RTGC_NO_PLT_ void rtgc_store_ref_slow_(volatile void *slot, uint64_t reference);
RTGC_API RTGC_NO_PLT_ void rtgc_store_value_slow_(volatile void *slot, uint64_t bits);
RTGC_API bool rtgc_cas_slow_(volatile void *slot, size_t size, uint64_t expected, uint64_t desired);
RTGC_API bool rtgc_cas_ref_slow_(volatile void *slot, uint64_t expected, uint64_t desired);
RTGC_API bool rtgc_cas_value_slow_(volatile void *slot, uint64_t expected, uint64_t desired);
RTGC_API bool rtgc_same_slow_(const void *a, const void *b);

RTGC_INLINE_ bool rtgc_barrier_(const volatile void *address, unsigned char reasons)
{
    const unsigned char *entry = &rtgc_barriers_[(uint32_t)(uintptr_t)address >> 16];
    bool raised;
    if (!reasons)
        return false;
    /* The clobber keeps the access after the test, and keeps its address in hand from before it. */
    __asm__ volatile("testb %2, %1" : "=@ccnz"(raised) : "m"(*entry), "iq"(reasons) : "memory");
    return raised;
}

/* Whether two references name one object. For movable types `==` may say no when the answer is yes. */
RTGC_INLINE_ bool rtgc_same(const void *a, const void *b)
{
    return a == b ||
           (RTGC_RARELY_(rtgc_barrier_(a, RTGC_MOVING_) || rtgc_barrier_(b, RTGC_MOVING_)) && rtgc_same_slow_(a, b));
}

typedef uint8_t __attribute__((may_alias)) rtgc_u8_;
typedef uint16_t __attribute__((may_alias)) rtgc_u16_;
typedef uint32_t __attribute__((may_alias)) rtgc_u32_;
typedef uint64_t __attribute__((may_alias)) rtgc_u64_;

RTGC_INLINE_ uint64_t rtgc_plain_load_(const volatile void *slot, size_t size)
{
    if (size == 1)
        return __atomic_load_n((const volatile rtgc_u8_ *)slot, __ATOMIC_ACQUIRE);
    if (size == 2)
        return __atomic_load_n((const volatile rtgc_u16_ *)slot, __ATOMIC_ACQUIRE);
    if (size == 4)
        return __atomic_load_n((const volatile rtgc_u32_ *)slot, __ATOMIC_ACQUIRE);
    return __atomic_load_n((const volatile rtgc_u64_ *)slot, __ATOMIC_ACQUIRE);
}

RTGC_INLINE_ void rtgc_plain_store_(volatile void *slot, size_t size, uint64_t bits)
{
    if (size == 1)
        __atomic_store_n((volatile rtgc_u8_ *)slot, (uint8_t)bits, __ATOMIC_RELEASE);
    else if (size == 2)
        __atomic_store_n((volatile rtgc_u16_ *)slot, (uint16_t)bits, __ATOMIC_RELEASE);
    else if (size == 4)
        __atomic_store_n((volatile rtgc_u32_ *)slot, (uint32_t)bits, __ATOMIC_RELEASE);
    else
        __atomic_store_n((volatile rtgc_u64_ *)slot, bits, __ATOMIC_RELEASE);
}

RTGC_INLINE_ bool rtgc_plain_cas_(volatile void *slot, size_t size, uint64_t expected, uint64_t desired)
{
    if (size == 1)
        return __sync_bool_compare_and_swap((volatile rtgc_u8_ *)slot, (uint8_t)expected, (uint8_t)desired);
    if (size == 2)
        return __sync_bool_compare_and_swap((volatile rtgc_u16_ *)slot, (uint16_t)expected, (uint16_t)desired);
    if (size == 4)
        return __sync_bool_compare_and_swap((volatile rtgc_u32_ *)slot, (uint32_t)expected, (uint32_t)desired);
    return __sync_bool_compare_and_swap((volatile rtgc_u64_ *)slot, expected, desired);
}

/* `may_move` is RTGC_MOVING_, or 0 where nothing can be moving. */
RTGC_INLINE_ uint64_t rtgc_load_bits_(const volatile void *slot, size_t size, unsigned char may_move)
{
    /* A handshake between the test and the load must find the slot's very address, in case it is another thread's. */
    if (may_move && size == sizeof(void *))
        __asm__("" : "+r"(slot));
    if (RTGC_RARELY_(rtgc_barrier_(slot, may_move)))
        return rtgc_load_slow_(slot, size);
    return rtgc_plain_load_(slot, size);
}

/* `content` is an rtgc_content_. */
RTGC_INLINE_ void rtgc_store_bits_(volatile void *slot, size_t size, int content, uint64_t bits, unsigned char may_move)
{
    if (!RTGC_RARELY_(rtgc_barrier_(slot, content ? RTGC_MOVING_ | RTGC_MARKING_ : may_move)))
        rtgc_plain_store_(slot, size, bits);
    else if (content == RTGC_HOLDS_POINTER_)
        rtgc_store_ref_slow_(slot, bits);
    else if (content == RTGC_HOLDS_VALUE_)
        rtgc_store_value_slow_(slot, bits);
    else
        rtgc_store_slow_(slot, size, bits);
}

RTGC_INLINE_ bool rtgc_cas_bits_(volatile void *slot, size_t size, int content, uint64_t expected, uint64_t desired,
                                 unsigned char may_move)
{
    if (!content)
        return RTGC_RARELY_(rtgc_barrier_(slot, may_move)) ? rtgc_cas_slow_(slot, size, expected, desired)
                                                           : rtgc_plain_cas_(slot, size, expected, desired);
    /* A failure is not final: the field may hold another name for the expected object. */
    return (!RTGC_RARELY_(rtgc_barrier_(slot, RTGC_MOVING_ | RTGC_MARKING_)) &&
            rtgc_plain_cas_(slot, size, expected, desired)) ||
           (content == RTGC_HOLDS_VALUE_ ? rtgc_cas_value_slow_ : rtgc_cas_ref_slow_)(slot, expected, desired);
}

/* A reference that is read by its address may be another stack's local, so that keeps its test in RTGC_CLONED. */
#define rtgc_get(...) RTGC_READ_(1, __VA_ARGS__)
#define RTGC_LOAD_TEST_(by_address, lvalue, may_move)                                          \
    ((by_address) && RTGC_CONTENT_(lvalue) != RTGC_HOLDS_NUMBER_ ? (unsigned char)RTGC_MOVING_ \
                                                                 : (unsigned char)(may_move))

#define RTGC_CHECK_STRONG_(kind) \
    RTGC_ASSERT_((kind) != RTGC_WEAK, "rtgc: use rtgc_weak_load and rtgc_weak_store on a weak slot")
#define RTGC_CHECK_SIZE_(size)                                                                                     \
    RTGC_ASSERT_((size) == 1 || (size) == 2 || (size) == 4 || (size) == 8, "rtgc: a field must have 1, 2, 4 or 8 " \
                                                                           "bytes")

/* rtgc_get(slot), rtgc_set(slot, value) and rtgc_cas_at(slot, expected, desired) do the same given an address: that of
 * a root, of a field, or of a caller's local. */
#ifdef __cplusplus

#define RTGC_READ_(by_address, ...) rtgc_get_(by_address, RTGC_MAY_MOVE_, __VA_ARGS__)
#define rtgc_set(...) rtgc_set_(RTGC_MAY_MOVE_, __VA_ARGS__)
#define rtgc_cas_at(...) rtgc_cas_at_(RTGC_MAY_MOVE_, __VA_ARGS__)

extern "C++" {
template <typename T> RTGC_INLINE_ uint64_t rtgc_bits_(T value)
{
    RTGC_CHECK_SIZE_(sizeof(T));
    RTGC_CHECK_STRONG_(rtgc_traits_<T>::kind);
    static_assert((!__is_class(T) && !__is_union(T)) || rtgc_traits_<T>::references,
                  "rtgc: a field must be a pointer, a number or an rtgc_value");
    uint64_t bits = 0;
    __builtin_memcpy(&bits, &value, sizeof(T));
    return bits;
}

template <typename T> RTGC_INLINE_ T rtgc_get_(bool by_address, unsigned char may_move, const volatile T *slot)
{
    RTGC_CHECK_SIZE_(sizeof(T));
    RTGC_CHECK_STRONG_(rtgc_traits_<T>::kind);
    uint64_t bits = rtgc_load_bits_(slot, sizeof(T), RTGC_LOAD_TEST_(by_address, *slot, may_move));
    T value;
    __builtin_memcpy(&value, &bits, sizeof(T));
    return value;
}

template <typename T>
RTGC_INLINE_ void rtgc_set_(unsigned char may_move, T *slot, typename rtgc_traits_<T>::plain value)
{
    rtgc_store_bits_(slot, sizeof(T), RTGC_CONTENT_(*slot), rtgc_bits_(value), may_move);
}

template <typename T>
RTGC_INLINE_ bool rtgc_cas_at_(unsigned char may_move, T *slot, typename rtgc_traits_<T>::plain expected,
                               typename rtgc_traits_<T>::plain desired)
{
    return rtgc_cas_bits_(slot, sizeof(T), RTGC_CONTENT_(*slot), rtgc_bits_(expected), rtgc_bits_(desired), may_move);
}
}

#else

#define RTGC_READ_(by_address, slot) RTGC_GET_(RTGC_FRESH_, RTGC_FRESH_, by_address, slot)
#define rtgc_set(slot, ...) RTGC_SET_(RTGC_FRESH_, RTGC_FRESH_, slot, (__VA_ARGS__))
#define rtgc_cas_at(slot, expected, desired) RTGC_CAS_(RTGC_FRESH_, RTGC_FRESH_, RTGC_FRESH_, slot, expected, desired)

#define RTGC_SLOT_(at, slot)                \
    __auto_type at = (slot);                \
    RTGC_CHECK_SIZE_(sizeof(*at));          \
    RTGC_CHECK_STRONG_(RTGC_KIND_OF_(*at)); \
    _Static_assert(!RTGC_IS_ARRAY_(*at), "rtgc: name one element of the array")
#define RTGC_PUN_(at)           \
    union {                     \
        uint64_t bits;          \
        RTGC_PLAIN_(*at) typed; \
    }
#define RTGC_AS_SCALAR_(value) _Generic((value), rtgc_value : 1, default : (value))
#define RTGC_IS_ZERO_(value) _Generic(1 ? (void *)(intptr_t)RTGC_AS_SCALAR_(value) : (int *)1, int * : 1, default : 0)
#define RTGC_AS_POINTER_(value) __builtin_choose_expr(RTGC_CLASS_IS_(value, (void *)0), value, (void *)0)
/* Whether C would assign `held` to the field with no diagnostic. `source` is only looked at, for a literal 0. */
#define RTGC_FITS_(at, held, source) \
    (RTGC_KIND_OF_(*at) != RTGC_KIND_OF_(held) ? 0 \
     : !RTGC_IS_POINTER_(*at) ? !RTGC_IS_POINTER_(held) \
     : !RTGC_IS_POINTER_(held) ? RTGC_IS_ZERO_(source) \
     : __builtin_types_compatible_p(__typeof__(1 ? RTGC_AS_POINTER_(*at) : RTGC_AS_POINTER_(_Generic(held, void *: *at, default: held))), RTGC_PLAIN_(*at)))
#define RTGC_VALUE_(at, held, source)       \
    __auto_type held = ((void)0, (source)); \
    _Static_assert(RTGC_FITS_(at, held, source), "rtgc: the value does not have the field's type")
#define RTGC_BITS_(at, held)                                                                                         \
    __extension__({                                                                                                  \
        RTGC_PUN_(at) rtgc_pun_ = {0};                                                                               \
        rtgc_pun_.typed =                                                                                            \
            (RTGC_PLAIN_(*at)) __builtin_choose_expr(RTGC_IS_POINTER_(*at), (uintptr_t)RTGC_AS_SCALAR_(held), held); \
        rtgc_pun_.bits;                                                                                              \
    })
#define RTGC_WRITABLE_(at) ((void)sizeof(*at = *at), at)

#define RTGC_GET_(at, got, by_address, slot)                                                                      \
    __extension__({                                                                                               \
        RTGC_SLOT_(at, slot);                                                                                     \
        RTGC_PUN_(at) got = {rtgc_load_bits_(at, sizeof(*at), RTGC_LOAD_TEST_(by_address, *at, RTGC_MAY_MOVE_))}; \
        got.typed;                                                                                                \
    })
#define RTGC_SET_(at, held, slot, value)                                                                             \
    __extension__({                                                                                                  \
        RTGC_SLOT_(at, slot);                                                                                        \
        RTGC_VALUE_(at, held, value);                                                                                \
        rtgc_store_bits_(RTGC_WRITABLE_(at), sizeof(*at), RTGC_CONTENT_(*at), RTGC_BITS_(at, held), RTGC_MAY_MOVE_); \
    })
#define RTGC_CAS_(at, before, after, slot, expected, desired)                                       \
    __extension__({                                                                                 \
        RTGC_SLOT_(at, slot);                                                                       \
        RTGC_VALUE_(at, before, expected);                                                          \
        RTGC_VALUE_(at, after, desired);                                                            \
        rtgc_cas_bits_(RTGC_WRITABLE_(at), sizeof(*at), RTGC_CONTENT_(*at), RTGC_BITS_(at, before), \
                       RTGC_BITS_(at, after), RTGC_MAY_MOVE_);                                      \
    })

#endif

#endif
