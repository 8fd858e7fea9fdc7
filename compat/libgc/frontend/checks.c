/* The checks of pointer arithmetic that GC_DEBUG builds make. */
#include "compat/libgc/frontend/libgc.h"

static void *start_of(const void *address)
{
    return bridge.object_at(address).start;
}

static void stop_for_other_object(void *pointer, void *other)
{
    (void)pointer, (void)other;
    libgc_stop("GC_same_obj", "failed: the pointers are not into the same object");
}

static void stop_for_invisible(void *address)
{
    (void)address;
    libgc_stop("GC_is_visible", "failed: the collector does not look for a pointer at the address");
}

static void stop_for_displacement(void *pointer)
{
    (void)pointer;
    libgc_stop("GC_is_valid_displacement", "failed: the displacement has not been registered");
}

EXPORT void (*GC_same_obj_print_proc)(void *, void *) = stop_for_other_object;
EXPORT void (*GC_is_visible_print_proc)(void *) = stop_for_invisible;
EXPORT void (*GC_is_valid_displacement_print_proc)(void *) = stop_for_displacement;

API(void *, GC_same_obj, (void *pointer, void *other))
{
    if (start_of(pointer) != start_of(other))
        GC_same_obj_print_proc(pointer, other);
    return pointer;
}

API(void *, GC_pre_incr, (void **pointer, ptrdiff_t bytes))
{
    return *pointer = GC_same_obj((char *)*pointer + bytes, *pointer);
}

API(void *, GC_post_incr, (void **pointer, ptrdiff_t bytes))
{
    void *before = *pointer;
    GC_pre_incr(pointer, bytes);
    return before;
}

API(void *, GC_is_visible, (void *address))
{
    if ((uintptr_t)address % sizeof address || !bridge.is_scanned(address))
        GC_is_visible_print_proc(address);
    return address;
}

/* A pointer to any byte of an object keeps it, so these matter only to the check below. */
static _Atomic bool displacements[PAGE_BYTES] = {true};

API(void, GC_register_displacement, (size_t bytes))
{
    if (bytes >= COUNT_OF(displacements))
        libgc_stop(__func__, "was given a displacement of a page or more");
    store_relaxed(&displacements[bytes], true);
}
ALSO(GC_debug_register_displacement, GC_register_displacement);

API(void *, GC_is_valid_displacement, (void *pointer))
{
    const char *start = GC_all_interior_pointers ? NULL : start_of(pointer);
    const size_t offset = start ? (size_t)((const char *)pointer - start) : 0;
    if (offset >= COUNT_OF(displacements) || !load_relaxed(&displacements[offset]))
        GC_is_valid_displacement_print_proc(pointer);
    return pointer;
}

API(void, GC_ptr_store_and_dirty, (void *slot, const void *value))
{
    *(const void **)slot = value;
}
ALSO(GC_debug_ptr_store_and_dirty, GC_ptr_store_and_dirty);
