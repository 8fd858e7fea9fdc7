/* Stacks of the program's own: fibers, and a virtual machine's stack of values. Include <rtgc.h>, not this file. */
#ifndef RTGC_FIBERS_H
#define RTGC_FIBERS_H

#include <rtgc/macros.h>

/* A typed object that stands for a stack. The stack's locals are roots while the object is alive or the fiber runs. */
typedef struct rtgc_fiber rtgc_fiber;

#define RTGC_MIN_FIBER_STACK 16384

/* Registers `stack`. If that is NULL the library maps one above a guard page, and unmaps it when the object dies. NULL
 * with ENOMEM, or with EINVAL if the stack is too small or lies within the one that the caller is on. */
RTGC_API rtgc_fiber *rtgc_fiber_new(void *stack, size_t bytes);

/* The lowest address of the stack. */
RTGC_API void *rtgc_fiber_stack(const rtgc_fiber *fiber);

/* Says that the fiber will not be resumed, so that its locals are roots no more and a stack of the program's may be
 * freed. False with EBUSY if it is running. */
RTGC_API bool rtgc_fiber_end(rtgc_fiber *fiber);

/* For a switch that is made by hand; swapcontext, setcontext and longjmp need no call. It returns switcher(data), which
 * must do nothing but go to `to`'s stack, or to the thread's own if `to` is NULL. */
typedef void *rtgc_switcher(void *data);
RTGC_API void *rtgc_fiber_switch(rtgc_fiber *to, rtgc_switcher *switcher, void *data);

/* The values from `base` up to `top` are roots, and plain assignment is right for them. Only code that runs on the
 * stack from which it was added may touch it. Read the members freely, and change them by the calls below. */
typedef struct rtgc_range {
    rtgc_value *base, *top;
    rtgc_value *floor;
    rtgc_value *barrier_; /* lowering the floor below this calls the library */
} rtgc_range;

/* Sets up an empty range of `capacity` values at `base`. It lasts until it is removed, or its thread or fiber ends.
 * False with ENOMEM, or with EINVAL for a bad argument or on a stack that the library does not know. */
RTGC_API bool rtgc_range_add(rtgc_range *range, rtgc_value *base, size_t capacity);
/* These two are false with EINVAL if the range is not one of the caller's, or its values do not fit. */
RTGC_API bool rtgc_range_remove(rtgc_range *range);
/* Copies the values to other memory, which takes the place of the old. */
RTGC_API bool rtgc_range_move(rtgc_range *range, rtgc_value *base, size_t capacity);

RTGC_API void rtgc_range_slow_(rtgc_range *range);

/* Raise the top before writing to the new slots, and lower it after reading the old ones. The fences here and below
 * bind only the compiler. */
RTGC_INLINE_ void rtgc_range_set_top(rtgc_range *range, rtgc_value *top)
{
    __atomic_signal_fence(__ATOMIC_SEQ_CST);
    __atomic_store_n(&range->top, top, __ATOMIC_RELAXED);
    __atomic_signal_fence(__ATOMIC_SEQ_CST);
}

RTGC_INLINE_ void rtgc_range_push(rtgc_range *range, rtgc_value value)
{
    rtgc_value *slot = range->top;
    rtgc_range_set_top(range, slot + 1);
    *slot = value;
}

RTGC_INLINE_ rtgc_value rtgc_range_pop(rtgc_range *range)
{
    rtgc_value *slot = range->top - 1;
    const rtgc_value value = *slot;
    rtgc_range_set_top(range, slot);
    return value;
}

/* Promises that values below `floor` will not be popped, or written but by rtgc_set, until the floor is lowered again.
 * A handshake then scans only those above it, and leaves the rest to the collector. At first the floor is the base. */
RTGC_INLINE_ void rtgc_range_set_floor(rtgc_range *range, rtgc_value *floor)
{
    __atomic_signal_fence(__ATOMIC_SEQ_CST);
    __atomic_store_n(&range->floor, floor, __ATOMIC_RELAXED);
    __atomic_signal_fence(__ATOMIC_SEQ_CST);
    if (RTGC_RARELY_((uintptr_t)floor < (uintptr_t)__atomic_load_n(&range->barrier_, __ATOMIC_RELAXED)))
        rtgc_range_slow_(range);
    __atomic_signal_fence(__ATOMIC_SEQ_CST);
}

#endif
