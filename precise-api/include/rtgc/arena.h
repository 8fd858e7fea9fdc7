/* A compacting heap inside the caller's buffer, for one thread at a time. Include <rtgc.h>, not this file.
 *
 * Only rtgc_arena_new, rtgc_arena_step and rtgc_arena_collect move objects. They update the roots; any other
 * reference, and any pointer from rtgc_arena_data, is void afterwards. Between those calls, two references name the
 * same object exactly when they are equal. An index out of range aborts with a message. */
#ifndef RTGC_ARENA_H
#define RTGC_ARENA_H

#include <rtgc/base.h>

typedef struct rtgc_arena rtgc_arena;
typedef struct rtgc_arena_object *rtgc_arena_ref;

/* NULL if the buffer is NULL or too small. It may have any alignment. There is nothing to destroy. */
RTGC_API rtgc_arena *rtgc_arena_create(void *buffer, size_t bytes);

/* What an object takes of the buffer, overhead included. SIZE_MAX if no arena can hold it. */
RTGC_API size_t rtgc_arena_object_bytes(size_t reference_count, size_t data_bytes);

/* A buffer size at which no allocation fails while the reachable objects, the new one included, take at most
 * `object_bytes` and there have never been more than `roots` roots. SIZE_MAX if no arena is that large. */
RTGC_API size_t rtgc_arena_buffer_bytes(size_t object_bytes, size_t roots);

/* `*root` must be NULL or a valid reference. False if there is no room without a collection, which this never starts;
 * there is room for 15 more roots after any successful allocation. */
RTGC_API bool rtgc_arena_root_add(rtgc_arena *arena, rtgc_arena_ref *root);

/* Undoes one rtgc_arena_root_add, quickest for the latest. False if it is no root. */
RTGC_API bool rtgc_arena_root_remove(rtgc_arena *arena, rtgc_arena_ref *root);

/* A zeroed object, or NULL if it does not fit beside what is reachable. */
RTGC_API rtgc_arena_ref rtgc_arena_new(rtgc_arena *arena, size_t reference_count, size_t data_bytes);

RTGC_API rtgc_arena_ref rtgc_arena_load(rtgc_arena *arena, rtgc_arena_ref object, size_t index);
RTGC_API void rtgc_arena_store(rtgc_arena *arena, rtgc_arena_ref object, size_t index, rtgc_arena_ref value);

RTGC_API size_t rtgc_arena_reference_count(rtgc_arena *arena, rtgc_arena_ref object);
RTGC_API size_t rtgc_arena_data_bytes(rtgc_arena *arena, rtgc_arena_ref object);

/* The data, aligned to 8 bytes. If this is a large object that a step left half moved, the move is finished first. */
RTGC_API void *rtgc_arena_data(rtgc_arena *arena, rtgc_arena_ref object);

/* Copy part of the data out or in, in time that depends on `bytes` alone, even if the object is half moved. */
RTGC_API void rtgc_arena_read(rtgc_arena *arena, rtgc_arena_ref object, size_t offset, void *to, size_t bytes);
RTGC_API void rtgc_arena_write(rtgc_arena *arena, rtgc_arena_ref object, size_t offset, const void *from, size_t bytes);

/* Does about `work` units of collection, starting a cycle if none is under way. A unit is one reference scanned or
 * 32 bytes moved. True if the cycle is still unfinished. */
RTGC_API bool rtgc_arena_step(rtgc_arena *arena, size_t work);

/* Reclaims everything that is unreachable now. */
RTGC_API void rtgc_arena_collect(rtgc_arena *arena);

/* A number from the arena's statistics, such as "forced_cycles". RTGC_NO_STAT if there is no such number. */
RTGC_API uint64_t rtgc_arena_stat(const rtgc_arena *arena, const char *key);

#endif
