/* What the shims round libc's functions share. */
#ifndef PRELOAD_SHIMS_SHIM_H
#define PRELOAD_SHIMS_SHIM_H

#include "core/elf/symbols.h"
#include "core/threads/dormancy.h"

/* Looks the function up and stores it in `*slot`. If there is none, gives one that fails with ENOSYS. */
any_function shim_resolve(_Atomic any_function *slot, const char *name);

/* The definition of `name` that ours stands in front of, found on first use. */
#define NEXT_AS(type, name)                                           \
    __extension__({                                                   \
        static _Atomic any_function slot_;                            \
        const any_function known_ = load_relaxed(&slot_);             \
        (type)(likely(known_) ? known_ : shim_resolve(&slot_, name)); \
    })
#define NEXT(name) NEXT_AS(__typeof__(&(name)), #name)

/* Defines `name` as a function of six machine words, which is how x86-64 passes the integers and pointers that each
 * function in the tables takes. The body sees them as `a` to `f`. */
#define WORD_SHIM(name)                                                                     \
    EXPORT long shim_##name(long a, long b, long c, long d, long e, long f) __asm__(#name); \
    long shim_##name(long a, long b, long c, long d, long e, long f)

#define NEXT_WORDS(name) NEXT_AS(blocking_function, #name)

/* A libc call with its arguments. */
struct shimmed_call {
    blocking_function function;
    long argument[6];
};
#define THIS_CALL(name) (&(const struct shimmed_call){NEXT_WORDS(name), {a, b, c, d, e, f}})

static inline long call_awake(const struct shimmed_call *call)
{
    const long *a = call->argument;
    return call->function(a[0], a[1], a[2], a[3], a[4], a[5]);
}

static inline long call_dormant(const struct shimmed_call *call)
{
    const long *a = call->argument;
    return thread_call_dormant(a[0], a[1], a[2], a[3], a[4], a[5], call->function);
}

/* Sets errno and returns -1. */
long shim_fail(int error);

#endif
