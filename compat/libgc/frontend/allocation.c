/* Allocating, freeing and asking about objects. */
#include "compat/libgc/frontend/libgc.h"

#include <errno.h>
#include <string.h>

/* GC_malloc_many gives about this much at a time. */
#define BATCH_BYTES (4 * KIB)
#define GRANULE_BYTES 16

API(void *, GC_malloc, (size_t bytes))
{
    return bridge.allocate_normal(bytes);
}
ALSO(GC_malloc_ignore_off_page, GC_malloc);
ALSO(GC_malloc_stubborn, GC_malloc);
ALSO(GC_debug_malloc, GC_malloc);
ALSO(GC_debug_malloc_ignore_off_page, GC_malloc);
ALSO(GC_debug_malloc_replacement, GC_malloc);
ALSO(GC_debug_malloc_stubborn, GC_malloc);
/* A descriptor only permits the collector to pass over some words. */
ALSO(GC_malloc_explicitly_typed, GC_malloc);
ALSO(GC_malloc_explicitly_typed_ignore_off_page, GC_malloc);

API(gc_word, GC_make_descriptor, (const gc_word *bitmap, size_t words))
{
    (void)bitmap;
    return words * sizeof(gc_word);
}

API(void *, GC_calloc_explicitly_typed, (size_t count, size_t size, gc_word descriptor))
{
    (void)descriptor;
    size_t bytes;
    return bridge.allocate_normal(__builtin_mul_overflow(count, size, &bytes) ? SIZE_MAX : bytes);
}

API(void *, GC_malloc_atomic, (size_t bytes))
{
    return bridge.allocate_atomic(bytes);
}
ALSO(GC_malloc_atomic_ignore_off_page, GC_malloc_atomic);
ALSO(GC_debug_malloc_atomic, GC_malloc_atomic);
ALSO(GC_debug_malloc_atomic_ignore_off_page, GC_malloc_atomic);

API(void *, GC_malloc_uncollectable, (size_t bytes))
{
    return bridge.allocate(GC_KIND_UNCOLLECTABLE, bytes, 0);
}
ALSO(GC_debug_malloc_uncollectable, GC_malloc_uncollectable);

API(void *, GC_malloc_atomic_uncollectable, (size_t bytes))
{
    return bridge.allocate(GC_KIND_ATOMIC_UNCOLLECTABLE, bytes, 0);
}
ALSO(GC_debug_malloc_atomic_uncollectable, GC_malloc_atomic_uncollectable);

static enum gc_kind known_kind(int kind, const char *caller)
{
    if (kind < 0 || kind >= GC_KINDS)
        libgc_stop(caller, "was given a kind of object that does not exist");
    return (enum gc_kind)kind;
}

API(void *, GC_generic_malloc, (size_t bytes, int kind))
{
    return bridge.allocate(known_kind(kind, "GC_generic_malloc"), bytes, 0);
}
ALSO(GC_generic_malloc_ignore_off_page, GC_generic_malloc);
ALSO(GC_generic_malloc_uncollectable, GC_generic_malloc);
ALSO(GC_generic_or_special_malloc, GC_generic_malloc);
ALSO(GC_debug_generic_or_special_malloc, GC_generic_malloc);
ALSO(GC_malloc_kind, GC_generic_malloc);
ALSO(GC_malloc_kind_global, GC_generic_malloc);

/* The list runs through each object's first word. The collector does not follow it through atomic objects, so those
 * come one at a time. */
API(void, GC_generic_malloc_many, (size_t bytes, int kind, void **list))
{
    const enum gc_kind checked = known_kind(kind, "GC_generic_malloc_many");
    const size_t count = checked == GC_KIND_NORMAL ? max_of(BATCH_BYTES / max_of(bytes, GRANULE_BYTES), 1) : 1;
    void *first = NULL;
    for (size_t i = 0; i < count; i++) {
        void **object = bridge.allocate(checked, max_of(bytes, sizeof first), 0);
        if (!object)
            break;
        *object = first;
        first = object;
    }
    *list = first;
}

API(void *, GC_malloc_many, (size_t bytes))
{
    void *list;
    GC_generic_malloc_many(bytes, GC_KIND_NORMAL, &list);
    return list;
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
ALSO(GC_debug_strndup, GC_strndup);

API(char *, GC_strdup, (const char *string))
{
    return string ? GC_strndup(string, SIZE_MAX) : NULL;
}
ALSO(GC_debug_strdup, GC_strdup);

API(void, GC_free, (void *object))
{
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
    if (bytes < object.bytes && (bytes >= object.bytes / 2 || object.bytes <= 2 * GRANULE_BYTES)) {
        if (object.kind != GC_KIND_ATOMIC)
            memset((char *)old + bytes, 0, object.bytes - bytes);
        return old;
    }
    void *moved = bridge.allocate(object.kind, bytes, 0);
    if (moved) {
        memcpy(moved, old, min_of(bytes, object.bytes));
        bridge.free(old, "GC_realloc");
    }
    return moved;
}
ALSO(GC_debug_realloc, GC_realloc);
ALSO(GC_debug_realloc_replacement, GC_realloc);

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

API(void *, GC_same_obj, (void *pointer, void *other))
{
    if (GC_base(pointer) != GC_base(other))
        libgc_stop("GC_same_obj", "failed: the pointers are not into the same object");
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
    const struct gc_object object = bridge.object_at(address);
    if (object.start && object.kind == GC_KIND_ATOMIC)
        libgc_stop("GC_is_visible", "failed: the address is in an atomic object");
    return address;
}

/* Every displacement is. */
API(void *, GC_is_valid_displacement, (void *pointer))
{
    return pointer;
}

API(void, GC_ptr_store_and_dirty, (void *slot, const void *value))
{
    *(const void **)slot = value;
}
ALSO(GC_debug_ptr_store_and_dirty, GC_ptr_store_and_dirty);

EXPORT const size_t GC_debug_header_size = 0;

API(size_t, GC_get_debug_header_size, (void))
{
    return 0;
}
