/* What cannot be honoured. Most of it would run the program's code inside the collector, whose thread cannot, or needs
 * libgc's own data structures. Each stops the program with its name. */
#include "compat/libgc/frontend/libgc.h"

#define REFUSED(name)              \
    API(void, GC_##name, (void))   \
    {                              \
        libgc_refuse("GC_" #name); \
    }

/* A setting that is fine as long as it is off. */
#define ONLY_OFF(type, name)               \
    API(void, GC_set_##name, (type value)) \
    {                                      \
        if (value)                         \
            libgc_refuse("GC_set_" #name); \
    }                                      \
    API(type, GC_get_##name, (void))       \
    {                                      \
        return 0;                          \
    }

typedef void (*callback)(void);

// clang-format off
REFUSED(new_kind) REFUSED(new_kind_inner) REFUSED(new_proc) REFUSED(new_proc_inner)
REFUSED(new_free_list) REFUSED(new_free_list_inner) REFUSED(register_describe_type_fn)
REFUSED(mark_and_push) REFUSED(push_all) REFUSED(push_all_eager) REFUSED(push_conditional)
REFUSED(push_finalizer_structures) REFUSED(register_has_static_roots_callback) REFUSED(is_tmp_root)
REFUSED(is_marked) REFUSED(set_mark_bit) REFUSED(clear_mark_bit) REFUSED(enumerate_reachable_objects_inner)
REFUSED(init_gcj_malloc) REFUSED(gcj_malloc) REFUSED(gcj_malloc_ignore_off_page) REFUSED(debug_gcj_malloc)
REFUSED(init_finalized_malloc) REFUSED(finalized_malloc) REFUSED(register_disclaim_proc) REFUSED(toggleref_add)
REFUSED(stop_world_external) REFUSED(start_world_external)
REFUSED(suspend_thread) REFUSED(resume_thread) REFUSED(is_thread_suspended)
REFUSED(dump) REFUSED(dump_named) REFUSED(dump_regions) REFUSED(dump_finalization) REFUSED(print_free_list)
REFUSED(get_size_map_at) REFUSED(incr_bytes_allocd) REFUSED(incr_bytes_freed)

ONLY_OFF(callback, push_other_roots) ONLY_OFF(callback, start_callback) ONLY_OFF(callback, stop_func)
ONLY_OFF(callback, on_collection_event) ONLY_OFF(callback, on_thread_event) ONLY_OFF(callback, on_heap_resize)
ONLY_OFF(callback, await_finalize_proc) ONLY_OFF(callback, toggleref_func)
ONLY_OFF(int, find_leak) ONLY_OFF(int, pages_executable) ONLY_OFF(int, disable_automatic_collection)

EXPORT int GC_find_leak;
EXPORT callback GC_push_other_roots, GC_on_heap_resize;
// clang-format on

void libgc_check_variables(void)
{
    if (GC_find_leak)
        libgc_refuse("GC_find_leak");
    if (GC_push_other_roots)
        libgc_refuse("GC_push_other_roots");
    if (GC_on_heap_resize)
        libgc_refuse("GC_on_heap_resize");
}
