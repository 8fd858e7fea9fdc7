/* Stack frames behind a return barrier. Include <rtgc.h>, not this file. */
#ifndef RTGC_FRAMES_H
#define RTGC_FRAMES_H

#include <rtgc/access.h>

/* RTGC_FRAME(a, b, ...) names locals, pointers or rtgc_values, until the end of its scope. The collector then scans
 * older frames while the thread runs, and objects that only named locals refer to may move. Locals that are not named
 * stay safe. */
#define RTGC_FRAME(...) RTGC_FRAME_AS_(RTGC_FRESH_, RTGC_FRESH_, __VA_ARGS__)

/* RTGC_CLONED(statements) compiles the statements twice and tests once whether anything is moving. If nothing is, it
 * runs a copy whose accesses do not test again, and no round of moving starts until that is left. */
#define RTGC_CLONED(...) RTGC_CLONED_AS_(RTGC_FRESH_, __VA_ARGS__)

/* The addresses of the named locals follow it, each plus its rtgc_slot_kind. */
typedef struct rtgc_frame_ {
    struct rtgc_frame_ *older;
    const uintptr_t *base; /* the function's frame address; its return address is base[1] */
    uintptr_t seal;        /* tells a live record from a dead one */
    size_t count;
} rtgc_frame_;

typedef struct rtgc_frame_list_ {
    rtgc_frame_ *youngest;
    rtgc_frame_ *barrier; /* leaving this frame calls the library */
    const void *cloned;   /* a place on the stack in the innermost RTGC_CLONED that tests for no moves, or NULL */
    bool known;           /* handshakes look at `cloned` */
} rtgc_frame_list_;

RTGC_API __thread rtgc_frame_list_ rtgc_frames_ __attribute__((tls_model("initial-exec")));
RTGC_API void rtgc_frame_slow_(rtgc_frame_ *left);

RTGC_INLINE_ rtgc_frame_ *rtgc_frame_enter_(rtgc_frame_ *frame, const void *base)
{
    frame->older = rtgc_frames_.youngest;
    frame->base = (const uintptr_t *)base;
    frame->seal = frame->base[1] ^ (uintptr_t)frame;
    __atomic_signal_fence(__ATOMIC_SEQ_CST);
    __atomic_store_n(&rtgc_frames_.youngest, frame, __ATOMIC_RELAXED);
    __atomic_signal_fence(__ATOMIC_SEQ_CST);
    return frame;
}

RTGC_INLINE_ void rtgc_frame_leave_(rtgc_frame_ *const *guard)
{
    rtgc_frame_ *frame = *guard;
    __atomic_store_n(&rtgc_frames_.youngest, frame->older, __ATOMIC_RELAXED);
    /* A handshake after the store puts the barrier on an older frame; one before it is seen by the load. */
    __atomic_signal_fence(__ATOMIC_SEQ_CST);
    if (RTGC_RARELY_(__atomic_load_n(&rtgc_frames_.barrier, __ATOMIC_RELAXED) == frame))
        rtgc_frame_slow_(frame);
    __atomic_signal_fence(__ATOMIC_SEQ_CST);
    __atomic_store_n(&frame->seal, 0, __ATOMIC_RELAXED);
}

/* Not zero while any object may have two addresses. */
RTGC_API size_t rtgc_moves_;
RTGC_API bool rtgc_make_known_(void);

RTGC_INLINE_ bool rtgc_clone_enter_(const void *const *outer)
{
    if (RTGC_RARELY_(!rtgc_frames_.known) && !rtgc_make_known_())
        return false;
    __atomic_store_n(&rtgc_frames_.cloned, outer, __ATOMIC_RELAXED);
    /* A round that begins after the load has a handshake, which sees the store. */
    __atomic_signal_fence(__ATOMIC_SEQ_CST);
    if (!RTGC_RARELY_(__atomic_load_n(&rtgc_moves_, __ATOMIC_ACQUIRE)))
        return true;
    __atomic_store_n(&rtgc_frames_.cloned, *outer, __ATOMIC_RELAXED);
    return false;
}

RTGC_INLINE_ void rtgc_clone_leave_(const void *const *outer)
{
    __atomic_store_n(&rtgc_frames_.cloned, *outer, __ATOMIC_RELEASE);
}

/* clang-format off */
#define RTGC_CLONED_AS_(outer, ...) \
    __extension__({ \
        const void *const outer __attribute__((cleanup(rtgc_clone_leave_))) = rtgc_frames_.cloned; \
        if (rtgc_clone_enter_(&outer)) { \
            _Pragma("GCC diagnostic push") \
            _Pragma("GCC diagnostic ignored \"-Wshadow\"") \
            enum { RTGC_MAY_MOVE_ = 0 }; \
            _Pragma("GCC diagnostic pop") \
            __VA_ARGS__; \
        } else { \
            __VA_ARGS__; \
        } \
    })
/* clang-format on */

#define RTGC_CHECK_LOCAL_(unused, local) \
    RTGC_ASSERT_(RTGC_CONTENT_(local) != RTGC_HOLDS_NUMBER_, "rtgc: " #local " is not a pointer or an rtgc_value");
#define RTGC_ONE_MORE_(unused, local) +1
#define RTGC_ADDRESS_(unused, local) (const volatile char *)&(local) + RTGC_KIND_OF_(local),
#define RTGC_FRAME_AS_(record, guard, ...)                                                 \
    RTGC_EACH_(RTGC_CHECK_LOCAL_, ~, __VA_ARGS__)                                          \
    struct {                                                                               \
        rtgc_frame_ frame;                                                                 \
        const volatile void *locals[0 RTGC_EACH_(RTGC_ONE_MORE_, ~, __VA_ARGS__)];         \
    } record = {{RTGC_NULL_, RTGC_NULL_, 0, 0 RTGC_EACH_(RTGC_ONE_MORE_, ~, __VA_ARGS__)}, \
                {RTGC_EACH_(RTGC_ADDRESS_, ~, __VA_ARGS__)}};                              \
    rtgc_frame_ *const guard __attribute__((cleanup(rtgc_frame_leave_), unused)) =         \
        rtgc_frame_enter_(&record.frame, __builtin_frame_address(0))

#endif
