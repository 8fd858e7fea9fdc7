/* Finalizers, compaction and pinning. Include <rtgc.h>, not this file. */
#ifndef RTGC_OBJECTS_H
#define RTGC_OBJECTS_H

#include <rtgc/base.h>
#include <rtgc/macros.h>

typedef void rtgc_finalizer(void *object, void *data);

/* Calls finalizer(object, data) once, on the library's finalizer thread, after `object` has become unreachable. `data`
 * is kept alive until then. False if there is no memory or the thread cannot start. */
RTGC_API bool rtgc_finalizer_add(void *object, rtgc_finalizer *finalizer, void *data);

/* Returns when the finalizers of every finished cycle have run. */
RTGC_API void rtgc_finalizers_wait(void);

/* Both are typed objects: keep them in a local, a root or a listed field. */
typedef struct rtgc_finalization rtgc_finalization;
typedef struct rtgc_queue rtgc_queue;

/* A place for finalizers that are due, which the program runs itself. NULL at the heap limit. */
RTGC_API rtgc_queue *rtgc_queue_new(void);
RTGC_API bool rtgc_queue_is_empty(const rtgc_queue *queue);
/* Runs up to `most` of them on the calling thread, and says how many. */
RTGC_API size_t rtgc_queue_run(rtgc_queue *queue, size_t most);

/* rtgc_finalizer_add, with a handle that the object itself may hold. With a queue, no thread is started. */
RTGC_API rtgc_finalization *rtgc_finalizer_register(void *object, rtgc_finalizer *finalizer, void *data,
                                                    rtgc_queue *queue);
/* True if the finalizer will now never run. False if it has begun, or was cancelled before. */
RTGC_API bool rtgc_finalizer_cancel(rtgc_finalization *handle);

/* rtgc_collect, with one round of moving. */
RTGC_API void rtgc_compact(void);

/* Keeps an object alive and in place, and returns the address at which plain C may use it until rtgc_unpin. Pins nest.
 * NULL at the heap limit. */
RTGC_API void *rtgc_pin(const void *object);
RTGC_API void rtgc_unpin(const void *object);
/* False with EINVAL, where rtgc_unpin aborts, if the object is not pinned. */
RTGC_API bool rtgc_try_unpin(const void *object);

/* Keeps an object alive up to this call, whatever the compiler has made of the pointers to it. */
RTGC_INLINE_ void rtgc_keep_alive(const volatile void *object)
{
    __asm__ volatile("" : : "g"(object) : "memory");
}

/* A hash of the object's identity, the same before and after a move. */
RTGC_API uint32_t rtgc_hash(const void *object);

#endif
