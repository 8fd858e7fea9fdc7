/* Allocating, freeing and asking about objects. */
#include "compat/libgc/frontend/libgc.h"

#include <errno.h>
#include <string.h>

#define GRANULE_BYTES 16
/* libgc rounds sizes up to this by a table. */
#define LARGEST_MAPPED_SIZE 2048

/* The GC_debug_ form of a function that takes one argument. */
#define DEBUG_FORM(name, type)                                                \
    API(void *, GC_debug_##name, (type argument, const char *file, int line)) \
    {                                                                         \
        return libgc_note_origin(GC_##name(argument), file, line);            \
    }                                                                         \
    _Static_assert(true, "for the semicolon")

API(void *, GC_malloc, (size_t bytes))
{
    return bridge.allocate_normal(bytes);
}
ALSO(GC_malloc_ignore_off_page, GC_malloc);
ALSO(GC_malloc_stubborn, GC_malloc);
ALSO(GC_debug_malloc_replacement, GC_malloc);
DEBUG_FORM(malloc, size_t);
ALSO(GC_debug_malloc_ignore_off_page, GC_debug_malloc);
ALSO(GC_debug_malloc_stubborn, GC_debug_malloc);

API(void *, GC_malloc_atomic, (size_t bytes))
{
    return bridge.allocate_atomic(bytes);
}
ALSO(GC_malloc_atomic_ignore_off_page, GC_malloc_atomic);
DEBUG_FORM(malloc_atomic, size_t);
ALSO(GC_debug_malloc_atomic_ignore_off_page, GC_debug_malloc_atomic);

API(void *, GC_malloc_uncollectable, (size_t bytes))
{
    return bridge.allocate(GC_KIND_UNCOLLECTABLE, bytes, 0);
}
DEBUG_FORM(malloc_uncollectable, size_t);

API(void *, GC_malloc_atomic_uncollectable, (size_t bytes))
{
    return bridge.allocate(GC_KIND_ATOMIC_UNCOLLECTABLE, bytes, 0);
}
DEBUG_FORM(malloc_atomic_uncollectable, size_t);

API(void *, GC_generic_malloc, (size_t bytes, int kind))
{
    return bridge.allocate(libgc_known_kind(kind, "GC_generic_malloc"), bytes, 0);
}
ALSO(GC_generic_malloc_ignore_off_page, GC_generic_malloc);
ALSO(GC_generic_malloc_uncollectable, GC_generic_malloc);
ALSO(GC_generic_or_special_malloc, GC_generic_malloc);
ALSO(GC_malloc_kind, GC_generic_malloc);
ALSO(GC_malloc_kind_global, GC_generic_malloc);

API(void *, GC_debug_generic_or_special_malloc, (size_t bytes, int kind, const char *file, int line))
{
    return libgc_note_origin(GC_generic_malloc(bytes, kind), file, line);
}

API(void, GC_generic_malloc_many, (size_t bytes, int kind, void **list))
{
    bridge.allocate_list(libgc_known_kind(kind, __func__), bytes, list);
}

API(void *, GC_malloc_many, (size_t bytes))
{
    void *list;
    bridge.allocate_list(GC_KIND_NORMAL, bytes + (GC_all_interior_pointers && bytes < SIZE_MAX), &list);
    return list;
}

/* A program that takes objects from these by itself refills them with GC_generic_malloc_many. They are roots. */
static void *free_lists[GC_KIND_TYPED][LARGEST_MAPPED_SIZE / GRANULE_BYTES + 1];
EXPORT void **const GC_aobjfreelist_ptr = free_lists[GC_KIND_ATOMIC];
EXPORT void **const GC_objfreelist_ptr = free_lists[GC_KIND_NORMAL];
EXPORT void **const GC_uobjfreelist_ptr = free_lists[GC_KIND_UNCOLLECTABLE];
EXPORT void **const GC_auobjfreelist_ptr = free_lists[GC_KIND_ATOMIC_UNCOLLECTABLE];

API(size_t, GC_get_size_map_at, (int bytes))
{
    return bytes < 0 || bytes > LARGEST_MAPPED_SIZE ? SIZE_MAX : bridge.rounded_size((size_t)bytes);
}

API(void, GC_incr_bytes_allocd, (size_t bytes))
{
    bridge.count(bytes, 0);
}

API(void, GC_incr_bytes_freed, (size_t bytes))
{
    bridge.count(0, bytes);
}

API(void *, GC_memalign, (size_t alignment, size_t bytes))
{
    size_t power = GRANULE_BYTES;
    while (power < alignment && power <= SIZE_MAX / 2)
        power *= 2;
    return bridge.allocate(GC_KIND_NORMAL, bytes, power);
}

API(int, GC_posix_memalign, (void **result, size_t alignment, size_t bytes))
{
    if (alignment < sizeof *result || alignment & (alignment - 1))
        return EINVAL;
    void *object = GC_memalign(alignment, bytes);
    if (object)
        *result = object;
    return object ? 0 : ENOMEM;
}

API(char *, GC_strndup, (const char *string, size_t most))
{
    const size_t length = strnlen(string, most);
    char *copy = bridge.allocate_atomic(length + 1);
    if (!copy) {
        errno = ENOMEM;
        return NULL;
    }
    copy[length] = '\0';
    return memcpy(copy, string, length);
}

API(char *, GC_debug_strndup, (const char *string, size_t most, const char *file, int line))
{
    return libgc_note_origin(GC_strndup(string, most), file, line);
}

API(char *, GC_strdup, (const char *string))
{
    return string ? GC_strndup(string, SIZE_MAX) : NULL;
}
DEBUG_FORM(strdup, const char *);

API(void, GC_free, (void *object))
{
    if (unlikely(GC_find_leak))
        libgc_forget_origin(object);
    if (object)
        bridge.free(object, "GC_free");
}
ALSO(GC_debug_free, GC_free);

/* What lies beyond the requested size is kept clear, so that an object that grows in place grows by zeros. */
API(void *, GC_realloc, (void *old, size_t bytes))
{
    if (!old)
        return bridge.allocate_normal(bytes);
    const struct gc_object object = bridge.object_at(old);
    if (bytes == 0 || object.start != old) {
        bridge.free(old, "GC_realloc");
        return NULL;
    }
    if (object.kind <= GC_KIND_TYPED && bytes + (GC_all_interior_pointers != 0) <= object.bytes && bytes < SIZE_MAX &&
        (bytes >= object.bytes / 2 || object.bytes <= 2 * GRANULE_BYTES)) {
        if (object.kind != GC_KIND_ATOMIC)
            memset((char *)old + bytes, 0, object.bytes - bytes);
        return old;
    }
    /* The descriptor of a typed object would not fit. */
    void *moved = bridge.allocate(object.kind == GC_KIND_TYPED ? GC_KIND_NORMAL : object.kind, bytes, 0);
    if (moved) {
        memcpy(moved, old, min_of(bytes, object.bytes));
        GC_free(old);
    }
    return moved;
}
ALSO(GC_debug_realloc_replacement, GC_realloc);

API(void *, GC_debug_realloc, (void *old, size_t bytes, const char *file, int line))
{
    return libgc_note_origin(GC_realloc(old, bytes), file, line);
}

API(void *, GC_base, (void *address))
{
    return bridge.object_at(address).start;
}

API(int, GC_is_heap_ptr, (const void *address))
{
    return bridge.object_at(address).start != NULL;
}

API(size_t, GC_size, (const void *object))
{
    return bridge.object_at(object).bytes;
}

API(int, GC_get_kind_and_size, (const void *address, size_t *bytes))
{
    const struct gc_object object = bridge.object_at(address);
    if (bytes)
        *bytes = object.bytes;
    return (int)object.kind;
}

EXPORT const size_t GC_debug_header_size = 0;

API(size_t, GC_get_debug_header_size, (void))
{
    return 0;
}
