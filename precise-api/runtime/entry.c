/* The public functions that may be a program's first use of precise mode. Each starts it, which the layers below cannot
 * do. With no heap it does not start, and they make objects that are never collected. */
#include "core/os/message.h"
#include "core/threads/registration.h"
#include "precise-api/arrays/build.h"
#include "precise-api/checking/walk.h"
#include "precise-api/collector/allocate.h"
#include "precise-api/collector/ephemerons.h"
#include "precise-api/collector/finalizers.h"
#include "precise-api/collector/roots.h"
#include "precise-api/collector/shortage.h"
#include "precise-api/collector/weak.h"
#include "precise-api/heap/draft.h"
#include "precise-api/runtime/start.h"

#include <errno.h>
#include <malloc.h>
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

void *rtgc_new_vector(const rtgc_type *type, size_t length)
{
    precise_start();
    return type_new_vector(type, length);
}

/* With no heap a type needs only its sizes, and a run that stays empty. */
static const rtgc_type *type_of_uncollected(const struct kind *draft)
{
    static uint32_t no_run;
    rtgc_type *type = malloc(sizeof *type);
    if (type) {
        *type = draft->type;
        type->run_ = &no_run;
    }
    return type;
}

const rtgc_type *rtgc_type_new(const rtgc_type_spec *spec)
{
    struct kind draft;
    struct field room[RTGC_MAX_ROWS];
    if (!draft_of_spec(&draft, spec, room)) {
        errno = EINVAL;
        return NULL;
    }
    if (!precise_start())
        return type_of_uncollected(&draft);
    const struct bin *bin = draft_bin(&draft);
    if (!bin)
        errno = ENOMEM;
    return bin ? &bin->kind->type : NULL;
}

bool rtgc_has_type(const void *object, const rtgc_type *type)
{
    const struct object found = object_at((uintptr_t)object);
    const struct bin *bin = object_state(found) != CELL_FREE ? type_bin(type) : NULL;
    const bool same = bin && (found.slab->kind == bin->kind || kinds_match(found.slab->kind, bin->kind));
    keep_visible((uintptr_t)object);
    return same;
}

bool rtgc_walk(rtgc_visitor *visitor, void *data)
{
    return !precise_start() || walk_objects(visitor, data);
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

rtgc_ephemeron *rtgc_ephemeron_new(const void *key, const void *value)
{
    precise_start();
    return ephemeron_new(key, (uintptr_t)value, RTGC_POINTER);
}

rtgc_ephemeron *rtgc_ephemeron_new_tagged(const void *key, rtgc_value value)
{
    precise_start();
    return ephemeron_new(key, value.bits, RTGC_VALUE);
}

void rtgc_root_add_as_(const volatile void *slot, rtgc_slot_kind kind)
{
    precise_start();
    const char *objection = roots_objection(slot);
    if (objection || !roots_add(slot, kind, true))
        die("rtgc_root_add(0x%lx): %s", (uintptr_t)slot, objection ? objection : "out of memory");
}

bool rtgc_root_try_add_as_(const volatile void *slot, rtgc_slot_kind kind)
{
    precise_start();
    const bool is_slot = !roots_objection(slot);
    if (is_slot && roots_add(slot, kind, false))
        return true;
    errno = is_slot ? ENOMEM : EINVAL;
    return false;
}

void(rtgc_root_add)(const volatile void *slot)
{
    rtgc_root_add_as_(slot, RTGC_POINTER);
}

bool(rtgc_root_try_add)(const volatile void *slot)
{
    return rtgc_root_try_add_as_(slot, RTGC_POINTER);
}

rtgc_queue *rtgc_queue_new(void)
{
    precise_start();
    return queue_new();
}

rtgc_finalization *rtgc_finalizer_register(void *object, rtgc_finalizer *finalizer, void *data, rtgc_queue *queue)
{
    precise_start();
    return finalizer_add(object, finalizer, data, queue);
}

bool rtgc_finalizer_add(void *object, rtgc_finalizer *finalizer, void *data)
{
    return !precise_start() || finalizer_add(object, finalizer, data, NULL);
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
