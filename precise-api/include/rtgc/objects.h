/* Weak references, finalizers, compaction and pinning. Include <rtgc.h>, not this file. */
#ifndef RTGC_OBJECTS_H
#define RTGC_OBJECTS_H

#include <rtgc/base.h>
#include <rtgc/macros.h>

/* A typed object itself: keep it in a local, a root or a listed field, and it is collected like any other. */
typedef struct rtgc_weak rtgc_weak;

/* A reference that does not keep `object` alive. NULL at the heap limit. */
RTGC_API rtgc_weak *rtgc_weak_new(const void *object);

/* The object, or NULL once a cycle has found it unreachable. */
RTGC_API void *rtgc_weak_get(const rtgc_weak *weak);

typedef void rtgc_finalizer(void *object, void *data);

/* Calls finalizer(object, data) once, on the library's finalizer thread, after `object` has become unreachable. `data`
 * is kept alive until then. False if there is no memory or the thread cannot start. */
RTGC_API bool rtgc_finalizer_add(void *object, rtgc_finalizer *finalizer, void *data);

/* Returns when the finalizers of every finished cycle have run. */
RTGC_API void rtgc_finalizers_wait(void);

/* rtgc_collect, with one round of moving. */
RTGC_API void rtgc_compact(void);

/* Keeps an object alive and in place, and returns the address at which plain C may use it until rtgc_unpin. Pins nest.
 * NULL at the heap limit. */
RTGC_API void *rtgc_pin(const void *object);
RTGC_API void rtgc_unpin(const void *object);

/* Keeps an object alive up to this call, whatever the compiler has made of the pointers to it. */
RTGC_INLINE_ void rtgc_keep_alive(const volatile void *object)
{
    __asm__ volatile("" : : "g"(object) : "memory");
}

/* A hash of the object's identity, the same before and after a move. */
RTGC_API uint32_t rtgc_hash(const void *object);

#endif
