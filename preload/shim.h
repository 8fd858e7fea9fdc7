/* What the shims round libc's functions share. */
#ifndef PRELOAD_SHIM_H
#define PRELOAD_SHIM_H

#include "core/os/symbols.h"
#include "core/thread.h"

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

/* The kinds of shim. Each makes the call, with whatever the collector needs done around it, and returns its result. */

/* transfers.c: calls that put the program's bytes into the kernel or take them out. */
long shim_kind_sends(const struct shimmed_call *call);
long shim_kind_writes(const struct shimmed_call *call);
long shim_kind_writes_vector(const struct shimmed_call *call);
long shim_kind_lends_pages(const struct shimmed_call *call);
long shim_kind_sends_message(const struct shimmed_call *call);
long shim_kind_sends_messages(const struct shimmed_call *call);
long shim_kind_sends_count(const struct shimmed_call *call);
long shim_kind_sends_buffered(const struct shimmed_call *call);
long shim_kind_sends_to_queue(const struct shimmed_call *call);
long shim_kind_sends_typed(const struct shimmed_call *call);
long shim_kind_reads(const struct shimmed_call *call);
long shim_kind_reads_vector(const struct shimmed_call *call);
long shim_kind_reads_queue(const struct shimmed_call *call);
long shim_kind_reads_typed(const struct shimmed_call *call);
long shim_kind_reads_count(const struct shimmed_call *call);
long shim_kind_reads_buffered(const struct shimmed_call *call);
long shim_kind_receives(const struct shimmed_call *call);
long shim_kind_receives_message(const struct shimmed_call *call);
long shim_kind_receives_messages(const struct shimmed_call *call);

/* values.c: calls that leave a value to come back with an event. */
long shim_kind_watches(const struct shimmed_call *call);
long shim_kind_passes_value(const struct shimmed_call *call);
long shim_kind_passes_information(const struct shimmed_call *call);
long shim_kind_passes_thread_information(const struct shimmed_call *call);
long shim_kind_passes_event(const struct shimmed_call *call);
long shim_kind_watches_queue(const struct shimmed_call *call);
long shim_kind_opens_ring(const struct shimmed_call *call);
long shim_kind_requests(const struct shimmed_call *call);
long shim_kind_requests_sync(const struct shimmed_call *call);
long shim_kind_requests_list(const struct shimmed_call *call);
long shim_kind_requests_names(const struct shimmed_call *call);

/* mappings.c */
long shim_kind_maps(const struct shimmed_call *call);
long shim_kind_remaps(const struct shimmed_call *call);
long shim_kind_unmaps(const struct shimmed_call *call);
long shim_kind_protects(const struct shimmed_call *call);
long shim_kind_protects_by_key(const struct shimmed_call *call);
long shim_kind_advises(const struct shimmed_call *call);
long shim_kind_attaches(const struct shimmed_call *call);
long shim_kind_controls(const struct shimmed_call *call);

/* lifecycle.c */
long shim_kind_needs_solitude(const struct shimmed_call *call);
long shim_kind_unshares(const struct shimmed_call *call);
long shim_kind_closes_range(const struct shimmed_call *call);
long shim_kind_changes_credentials(const struct shimmed_call *call);
long shim_kind_configures(const struct shimmed_call *call);
long shim_kind_filters(const struct shimmed_call *call);
long shim_kind_forks(const struct shimmed_call *call);
long shim_kind_clones(const struct shimmed_call *call);
long shim_kind_departs(const struct shimmed_call *call);

/* redirections.c */
long shim_kind_duplicates(const struct shimmed_call *call);
long shim_kind_reopens(const struct shimmed_call *call);

/* results.c */
long shim_kind_joins(const struct shimmed_call *call);
/* For a thread that is ending with this result. Returns what libc is to be given. */
void *shim_thread_result(void *result);

/* signals.c: the kernel's forms of sigaction and sigaltstack. */
long shim_kind_sets_action(const struct shimmed_call *call);
long shim_kind_sets_signal_stack(const struct shimmed_call *call);

/* Sets errno and returns -1. */
long shim_fail(int error);

/* Called by entry.S before it jumps to the function that each returns. */
any_function shim_before_exec(_Atomic any_function *slot, const char *name);
any_function shim_before_dlopen(const char *file, int flags);
any_function shim_before_clone(int flags);

#endif
