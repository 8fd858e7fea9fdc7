/* What the tests of tagged values and fibers share. */
#ifndef T_RUNTIME_H
#define T_RUNTIME_H

#include "typed.h"

#include <ucontext.h>

/* A format of values, with a tag for references and one for integers whose other bits are free. */
static struct tags_in_use {
    rtgc_value_format format;
    uint64_t reference, integer;
} tags_in_use;

static inline void use_nan_boxes(void)
{
    tags_in_use =
        (struct tags_in_use){{0xffffffffffff, {{0xffffUL << 48, 0xfffcUL << 48}}}, 0xfffcUL << 48, 0xfff9UL << 48};
    must(rtgc_values_describe(&tags_in_use.format));
}

/* An integer is then the very bits of an address. */
static inline void use_low_tags(void)
{
    tags_in_use = (struct tags_in_use){{~7UL, {{7, 1}, {7, 5}}}, 5, 0};
    must(rtgc_values_describe(&tags_in_use.format));
}

static inline rtgc_value boxed(const void *object)
{
    return (rtgc_value){(uintptr_t)object | tags_in_use.reference};
}

static inline rtgc_value integer_like(const void *object)
{
    return (rtgc_value){(uintptr_t)object | tags_in_use.integer};
}

static inline void *unboxed(rtgc_value value)
{
    return (void *)(value.bits & tags_in_use.format.address_mask);
}

/* A coroutine that keeps its contexts among the locals of whichever side is waiting. */
typedef struct coroutine {
    rtgc_fiber *fiber;
    void *passed;
    ucontext_t *context, *resumer;
} coroutine;
RTGC_TYPE(coroutine_type, coroutine, fiber, passed);

enum { COROUTINE_STACK = 64 * KIB };

static inline void *coroutine_pass(coroutine *self, void *passed, ucontext_t **save_in, const ucontext_t *target)
{
    ucontext_t here;
    memset(&here, 0, sizeof here);
    rtgc_store(self, passed, passed);
    *save_in = &here;
    must(swapcontext(&here, target) == 0);
    passed = self->passed;
    rtgc_store(self, passed, NULL);
    return passed;
}

static inline void *coroutine_resume(coroutine *self, void *passed)
{
    return coroutine_pass(self, passed, &self->resumer, self->context);
}

static inline void *coroutine_yield(coroutine *self, void *passed)
{
    return coroutine_pass(self, passed, &self->context, self->resumer);
}

/* Runs `body`, which must not return, until it first yields. */
static OPAQUE coroutine *coroutine_start(void (*body)(coroutine *self, long argument), long argument)
{
    coroutine *made = RTGC_NEW(coroutine_type);
    rtgc_store(made, fiber, rtgc_fiber_new(NULL, COROUTINE_STACK));
    must(made->fiber);
    ucontext_t start;
    getcontext(&start);
    start.uc_stack = (stack_t){.ss_sp = rtgc_fiber_stack(made->fiber), .ss_size = COROUTINE_STACK};
    makecontext(&start, (void (*)(void))body, 2, made, argument);
    coroutine_pass(made, NULL, &made->resumer, &start);
    return made;
}

static inline uint64_t cycles(void)
{
    return rtgc_stat("precise_cycles");
}

#endif
