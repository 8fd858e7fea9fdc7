/* Weak references, weak slots and ephemerons. Include <rtgc.h>, not this file.
 *
 * Reading one keeps its object alive through the cycle that is under way. The tests for being cleared do not. */
#ifndef RTGC_WEAK_H
#define RTGC_WEAK_H

#include <rtgc/macros.h>

/* Typed objects themselves: keep one in a local, a root or a listed field, and it is collected like any other. */
typedef struct rtgc_weak rtgc_weak;
typedef struct rtgc_ephemeron rtgc_ephemeron;

/* A reference that does not keep `object` alive. NULL at the heap limit. */
RTGC_API rtgc_weak *rtgc_weak_new(const void *object);

/* The object, or NULL once a cycle has found it unreachable. */
RTGC_API void *rtgc_weak_get(const rtgc_weak *weak);
RTGC_API bool rtgc_weak_is_cleared(const rtgc_weak *weak);

/* The same for a slot, which must be a listed field or have been given to rtgc_root_add. */
RTGC_API void *rtgc_weak_load(const rtgc_weak_slot *slot);
RTGC_API void rtgc_weak_store(rtgc_weak_slot *slot, const void *object);
RTGC_API bool rtgc_weak_slot_is_cleared(const rtgc_weak_slot *slot);

/* It keeps `value` alive for as long as something else keeps `key` alive, and is then cleared. NULL at the heap limit,
 * or with EINVAL for a null key. */
RTGC_API rtgc_ephemeron *rtgc_ephemeron_new(const void *key, const void *value);
/* These give NULL once it is cleared. */
RTGC_API void *rtgc_ephemeron_key(const rtgc_ephemeron *ephemeron);
RTGC_API void *rtgc_ephemeron_value(const rtgc_ephemeron *ephemeron);
RTGC_API void rtgc_ephemeron_set(rtgc_ephemeron *ephemeron, const void *value);

/* Neither keeps the key alive, so a hash table can probe with them. */
RTGC_API bool rtgc_ephemeron_is_cleared(const rtgc_ephemeron *ephemeron);
RTGC_API bool rtgc_ephemeron_has_key(const rtgc_ephemeron *ephemeron, const void *key);

/* The forms for an ephemeron whose value is tagged. A cleared one has a value of zero bits. */
RTGC_API rtgc_ephemeron *rtgc_ephemeron_new_tagged(const void *key, rtgc_value value);
RTGC_API rtgc_value rtgc_ephemeron_tagged_value(const rtgc_ephemeron *ephemeron);
RTGC_API void rtgc_ephemeron_set_tagged(rtgc_ephemeron *ephemeron, rtgc_value value);

#endif
