/* Calls that tune libgc's own collector, or that ask for what ours does anyway. No correct program can tell whether
 * they took effect, except by reading the value back. */
#include "compat/libgc/frontend/libgc.h"

#define TIME_UNLIMITED 999999

#define VARIABLE(type, name, initial) \
    EXPORT type GC_##name = initial;  \
    ACCESSORS(type, name, GC_##name)
#define SETTING(type, name, initial) \
    static type name = initial;      \
    ACCESSORS(type, name, name)

VARIABLE(int, dont_precollect, 0)
VARIABLE(int, full_freq, 19)
VARIABLE(gc_word, max_retries, 0)
VARIABLE(int, no_dls, 0)
VARIABLE(gc_word, non_gc_bytes, 0)
VARIABLE(unsigned long, time_limit, TIME_UNLIMITED)
SETTING(int, manual_vdb_allowed, 0)
SETTING(int, max_prior_attempts, 1)
SETTING(int, rate, 10)

EXPORT int GC_use_entire_heap;
EXPORT int GC_parallel;

struct time_limit {
    unsigned long milliseconds, nanoseconds;
};

static unsigned long time_limit_nanoseconds;

API(void, GC_set_time_limit_tv, (struct time_limit limit))
{
    GC_time_limit = limit.milliseconds;
    time_limit_nanoseconds = limit.nanoseconds;
}

API(struct time_limit, GC_get_time_limit_tv, (void))
{
    return (struct time_limit){GC_time_limit, time_limit_nanoseconds};
}

/* No helper of the collector runs the program's code, and no page is protected against the program. */
API(int, GC_get_parallel, (void))
{
    return 0;
}
ALSO(GC_incremental_protection_needs, GC_get_parallel);

static bool incremental;

API(void, GC_enable_incremental, (void))
{
    incremental = true;
}

int GC_is_incremental_mode(void)
{
    return incremental;
}

/* Being called, it keeps its argument alive until now. */
API(void, GC_noop1, (gc_word word))
{
    keep_visible(word);
}

/* Writes are tracked by the kernel. */
ALSO(GC_change_stubborn, GC_noop1);
ALSO(GC_end_stubborn_change, GC_noop1);
ALSO(GC_debug_change_stubborn, GC_noop1);
ALSO(GC_debug_end_stubborn_change, GC_noop1);
/* Every thread is scanned, and so is whatever stack it is found on. */
ALSO(GC_allow_register_threads, GC_noop1);
ALSO(GC_register_altstack, GC_noop1);
/* libgc's way of saying that this is not supported is to read it back as null. */
ALSO(GC_set_sp_corrector, GC_noop1);
API(void *, GC_get_sp_corrector, (void))
{
    return NULL;
}
/* It may only have a library's data passed over. */
ALSO(GC_register_has_static_roots_callback, GC_noop1);
/* The tables of finalizers and links are roots. */
ALSO(GC_push_finalizer_structures, GC_noop1);
/* Forks are always handled. */
ALSO(GC_set_handle_fork, GC_noop1);
ALSO(GC_atfork_prepare, GC_noop1);
ALSO(GC_atfork_parent, GC_noop1);
ALSO(GC_atfork_child, GC_noop1);
/* The collector takes none of the program's signals, chooses its own threads and always times itself. */
ALSO(GC_set_suspend_signal, GC_noop1);
ALSO(GC_set_thr_restart_signal, GC_noop1);
ALSO(GC_set_markers_count, GC_noop1);
ALSO(GC_start_mark_threads, GC_noop1);
ALSO(GC_start_performance_measurement, GC_noop1);
/* It may only be followed by exit or by GC_init. */
ALSO(GC_deinit, GC_noop1);
