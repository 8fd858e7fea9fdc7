/* The public functions that may be a program's first use of precise mode. Each starts it, which the layers below cannot
 * do. With no heap it does not start, and they make objects that are never collected. */
#include "core/threads/registration.h"
#include "precise-api/arrays/build.h"
#include "precise-api/collector/allocate.h"
#include "precise-api/collector/finalizers.h"
#include "precise-api/collector/roots.h"
#include "precise-api/collector/shortage.h"
#include "precise-api/collector/weak.h"
#include "precise-api/runtime/start.h"

#include <rtgc.h>
#include <string.h>

void *rtgc_new_slow_(const rtgc_type *type)
{
    precise_start();
    return type_new(type);
}

void *rtgc_new_flex(const rtgc_type *type, size_t extra)
{
    precise_start();
    return type_new_flex(type, extra);
}

void *rtgc_new_data(size_t bytes)
{
    precise_start();
    return data_new(bytes);
}

char *rtgc_strdup(const char *text)
{
    const size_t length = strlen(text);
    char *copy = rtgc_new_data(length + 1);
    if (copy)
        memcpy(copy, text, length + 1);
    return copy;
}

rtgc_weak *rtgc_weak_new(const void *object)
{
    precise_start();
    return weak_new(object);
}

void rtgc_root_add(const volatile void *slot)
{
    precise_start();
    roots_add(slot);
}

bool rtgc_finalizer_add(void *object, rtgc_finalizer *finalizer, void *data)
{
    return !precise_start() || finalizer_add(object, finalizer, data);
}

bool rtgc_make_known_(void)
{
    return rtgc_frames_.known = precise_start() && thread_enter();
}

void rtgc_compact(void)
{
    if (precise_start())
        precise_compact();
}

rtgc_array *rtgc_array_new(size_t element_bytes, size_t length)
{
    precise_start();
    return data_array_new(element_bytes, length);
}

rtgc_array *rtgc_ref_array_new(size_t length)
{
    precise_start();
    return reference_array_new(length);
}

size_t rtgc_object_bytes(const rtgc_type *type, size_t extra)
{
    precise_start();
    return space_for_object(type, extra);
}
