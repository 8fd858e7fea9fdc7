/* jemalloc's own allocation functions. A program that is linked to it may mix them with malloc and free, as Redis 8
 * does, so both kinds must use one heap. Arenas and thread caches only say where jemalloc would put a block, and are
 * ignored.
 *
 * Some libraries call these wherever they find them, so in a program that brings its own malloc they use that. */
#include "core/elf/symbols.h"
#include "core/heap/size_class.h"

#include <malloc.h>
#include <stdlib.h>
#include <string.h>

/* The low bits of `flags` are the logarithm of the alignment. */
enum { ALIGNMENT_BITS = 0x3f, ZERO_FLAG = 0x40 };

EXPORT void *mallocx(size_t bytes, int flags);
EXPORT void *rallocx(void *old, size_t bytes, int flags);
EXPORT size_t xallocx(void *block, size_t bytes, size_t extra, int flags);
EXPORT size_t sallocx(void *block, int flags);
EXPORT size_t nallocx(size_t bytes, int flags);
EXPORT void dallocx(void *block, int flags);
EXPORT void sdallocx(void *block, size_t bytes, int flags);

static size_t alignment_in(int flags)
{
    return (size_t)1 << (flags & ALIGNMENT_BITS);
}

static void *zero_from(void *block, size_t offset, int flags)
{
    if (block && flags & ZERO_FLAG)
        memset((char *)block + offset, 0, excess(sallocx(block, flags), offset));
    return block;
}

void *mallocx(size_t bytes, int flags)
{
    const size_t alignment = alignment_in(flags);
    if (alignment <= CELL_ALIGNMENT)
        return zero_from(PROGRAMS(malloc)(bytes), 0, flags);
    void *block = NULL;
    return PROGRAMS(posix_memalign)(&block, alignment, bytes) == 0 ? zero_from(block, 0, flags) : NULL;
}

void *rallocx(void *old, size_t bytes, int flags)
{
    const size_t old_bytes = sallocx(old, flags);
    if (alignment_in(flags) <= CELL_ALIGNMENT)
        return zero_from(PROGRAMS(realloc)(old, bytes), old_bytes, flags);
    void *block = mallocx(bytes, flags);
    if (block) {
        memcpy(block, old, min_of(old_bytes, bytes));
        dallocx(old, flags);
    }
    return block;
}

/* The caller learns from the result that the block could not be resized in place. */
size_t xallocx(void *block, size_t bytes, size_t extra, int flags)
{
    (void)bytes, (void)extra;
    return sallocx(block, flags);
}

size_t sallocx(void *block, int flags)
{
    (void)flags;
    return PROGRAMS(malloc_usable_size)(block);
}

/* All that can be promised, whichever allocator serves. */
size_t nallocx(size_t bytes, int flags)
{
    (void)flags;
    return bytes;
}

void dallocx(void *block, int flags)
{
    (void)flags;
    PROGRAMS(free)(block);
}

void sdallocx(void *block, size_t bytes, int flags)
{
    (void)bytes;
    dallocx(block, flags);
}
