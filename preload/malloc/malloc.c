/* The malloc family, with glibc's semantics. */
#include "preload/malloc/malloc.h"

#include "compat/mimalloc/fallback.h"
#include "core/cycle/quarantine.h"
#include "core/elf/symbols.h"
#include "core/process/large_move.h"
#include "core/process/process.h"
#include "core/process/tagged_alloc.h"
#include "preload/leaks/sample.h"

#include <malloc.h>
#include <stdlib.h>
#include <string.h>

/* Smaller blocks are cheap to move, and common enough for slack to matter. */
#define GROW_WITH_SLACK_FROM 256
/* A large block gives up its end once that is more than this part of it. */
#define SHRINK_PART 8

static void *allocate(size_t bytes, size_t alignment, bool zeroed)
{
    void *block = (void *)(process_has_heap() && unlikely(leaks_are_reported())
                               ? sample_allocate(bytes, alignment, zeroed)
                               : alloc_cell((struct alloc_request){SPACE_MALLOC, bytes, alignment, zeroed}));
    if (likely(block))
        return block;
    const int saved_errno = errno;
    block = fallback_is_needed() ? fallback_allocate(bytes, alignment, zeroed) : NULL;
    errno = block ? saved_errno : ENOMEM;
    return block;
}

static void *allocate_plain(size_t bytes)
{
    return allocate(bytes, 0, false);
}

static NO_INLINE void *malloc_tagged(size_t bytes, struct cursor *cursor)
{
    const uintptr_t cell = tagged_take_quickly(cursor, CALLERS_FRAME());
    return likely(cell) ? (void *)cell : allocate(bytes, 0, false);
}

static NO_INLINE void *malloc_from_next_word(size_t bytes, struct cursor *cursor)
{
    const uint64_t free = cursor_step(cursor);
    if (likely(free))
        return (void *)cursor_take(cursor, free);
    return likely(cursor_advance(cursor)) ? (void *)cursor_take(cursor, cursor_free_cells(cursor))
                                          : allocate(bytes, 0, false);
}

NO_INLINE void *malloc_slowly(size_t bytes)
{
    if (unlikely(leaks_are_reported()))
        return sample_malloc(bytes, allocate_plain);
    if (unlikely(bytes > LARGEST_SNUG))
        return allocate(bytes, 0, false);
    struct cursor *cursor = malloc_cursor(bytes);
    return cursor->sites ? malloc_tagged(bytes, cursor) : malloc_from_next_word(bytes, cursor);
}

static NO_INLINE void *calloc_slowly(size_t bytes)
{
    struct cursor *cursor = bytes < CLEARED_SPARINGLY_FROM ? malloc_cursor(bytes) : NULL;
    const uintptr_t cell = cursor && cursor->sites ? tagged_take_quickly(cursor, CALLERS_FRAME()) : 0;
    return cell ? memset((void *)cell, 0, cursor->cell_bytes) : allocate(bytes, 0, true);
}

static ALWAYS_INLINE void *malloc_block(size_t bytes)
{
    void *block;
    return likely(malloc_quickly(bytes, &block)) ? block : malloc_slowly(bytes);
}

void *malloc_aligned(size_t bytes, size_t alignment)
{
    return alignment <= CELL_ALIGNMENT ? malloc_block(bytes) : allocate(bytes, alignment, false);
}

NO_INLINE void free_outside_heap(void *block)
{
    const int saved_errno = errno;
    fallback_free(block, "free");
    errno = saved_errno;
}

static void *refuse(int error)
{
    errno = error;
    return NULL;
}

EXPORT FAST_PATH void *malloc(size_t bytes)
{
    return malloc_block(bytes);
}

EXPORT FAST_PATH void free(void *block)
{
    free_block(block);
}

EXPORT void *calloc(size_t count, size_t size)
{
    size_t bytes;
    if (unlikely(__builtin_mul_overflow(count, size, &bytes)))
        return refuse(ENOMEM);
    if (unlikely(bytes >= CLEARED_SPARINGLY_FROM))
        return calloc_slowly(bytes);
    const struct cursor *cursor = malloc_cursor(bytes);
    const uint64_t free = cursor_free_cells(cursor);
    /* The whole cell: the program may use all that malloc_usable_size reports. */
    return likely(free) ? memset((void *)cursor_take(cursor, free), 0, cursor->cell_bytes) : calloc_slowly(bytes);
}

static void transfer(const void *old, void *block, size_t bytes)
{
    struct span *from = bytes >= LARGEST_CELL ? span_at((uintptr_t)old) : NULL;
    struct span *to = from ? span_at((uintptr_t)block) : NULL;
    if (!to || bytes < span_usable_bytes(from) || !large_move(from, to))
        memcpy(block, old, bytes);
}

/* A block that has outgrown its cell is likely to grow again. */
static void *move(const void *old, size_t old_bytes, size_t bytes)
{
    const size_t roomy = old_bytes + old_bytes / 4;
    void *block = NULL;
    if (bytes > old_bytes && bytes >= GROW_WITH_SLACK_FROM && bytes < roomy && roomy < LARGEST_CELL)
        bytes = roomy;
    if ((block = malloc_block(bytes)))
        transfer(old, block, min_of(old_bytes, bytes));
    return block;
}

static NO_INLINE void *reallocate(void *old, size_t bytes)
{
    if (unlikely(bytes == 0)) {
        free_block(old);
        return NULL;
    }
    size_t old_bytes;
    if (likely(heap_has((uintptr_t)old))) {
        const struct cell cell = alloc_find((uintptr_t)old, "realloc");
        struct span *span = cell.span;
        old_bytes = span_usable_bytes(span);
        if (unlikely(quarantine_is_on()) && quarantine_holds(cell)) {
            stat_add(&stats.double_frees, 1);
            return allocate(bytes, 0, true);
        }
        const bool stays_large = span->class == LARGE_CLASS && bytes >= LARGEST_CELL;
        if (stays_large && (bytes > old_bytes || bytes < old_bytes - old_bytes / SHRINK_PART) &&
            resize_large(span, bytes))
            return old;
        if (bytes <= old_bytes && (bytes >= old_bytes / 2 || old_bytes < 4 * CELL_ALIGNMENT))
            return old;
    } else {
        old_bytes = fallback_usable_size(old, "realloc");
        if (bytes <= old_bytes && bytes >= old_bytes / 2)
            return old;
    }
    const int saved_errno = bytes <= old_bytes ? errno : 0;
    void *block = move(old, old_bytes, bytes);
    if (block) {
        free_block(old);
    } else if (bytes <= old_bytes) {
        errno = saved_errno;
        return old;
    }
    return block;
}

static NO_INLINE void *reallocate_and_note(void *old, size_t bytes)
{
    void *block = reallocate(old, bytes);
    sample_resize((uintptr_t)block, bytes);
    return block;
}

EXPORT void *realloc(void *old, size_t bytes)
{
    if (!old)
        return malloc_block(bytes);
    return unlikely(leaks_are_reported()) ? reallocate_and_note(old, bytes) : reallocate(old, bytes);
}

EXPORT void *reallocarray(void *old, size_t count, size_t size)
{
    size_t bytes;
    /* As glibc's does, this serves a program that has replaced only realloc. */
    return __builtin_mul_overflow(count, size, &bytes) ? refuse(ENOMEM) : PROGRAMS(realloc)(old, bytes);
}

static bool is_power_of_two(size_t value)
{
    return value && !(value & (value - 1));
}

EXPORT int posix_memalign(void **result, size_t alignment, size_t bytes)
{
    if (!is_power_of_two(alignment) || alignment < sizeof *result)
        return EINVAL;
    void *block = malloc_aligned(bytes, alignment);
    if (!block)
        return ENOMEM;
    *result = block;
    return 0;
}

/* glibc rounds an alignment up to a power of two. */
EXPORT void *memalign(size_t alignment, size_t bytes)
{
    if (alignment > SIZE_MAX / 2 + 1)
        return refuse(EINVAL);
    return malloc_aligned(bytes, alignment <= 1 ? 1 : (size_t)2 << (63 - __builtin_clzll(alignment - 1)));
}

EXPORT void *aligned_alloc(size_t alignment, size_t bytes)
{
    /* glibc took any alignment until 2.38. */
    if (__GLIBC_PREREQ(2, 38) && !is_power_of_two(alignment))
        return refuse(EINVAL);
    return memalign(alignment, bytes);
}

EXPORT void *valloc(size_t bytes)
{
    return malloc_aligned(bytes, PAGE_BYTES);
}

EXPORT void *pvalloc(size_t bytes)
{
    return bytes > SIZE_MAX - PAGE_BYTES ? refuse(ENOMEM) : malloc_aligned(align_up(bytes, PAGE_BYTES), PAGE_BYTES);
}

EXPORT size_t malloc_usable_size(void *block)
{
    if (!block)
        return 0;
    if (!heap_has((uintptr_t)block))
        return fallback_usable_size(block, "malloc_usable_size");
    return span_usable_bytes(alloc_find((uintptr_t)block, "malloc_usable_size").span);
}

EXPORT void free_sized(void *block, size_t bytes);
void free_sized(void *block, size_t bytes)
{
    (void)bytes;
    PROGRAMS(free)(block);
}

EXPORT void free_aligned_sized(void *block, size_t alignment, size_t bytes);
void free_aligned_sized(void *block, size_t alignment, size_t bytes)
{
    (void)alignment, (void)bytes;
    PROGRAMS(free)(block);
}

EXPORT int malloc_trim(size_t pad)
{
    (void)pad;
    const bool ours = alloc_trim();
    return fallback_trim() || ours;
}

/* Aliases made by the assembler, which does not ask that their attributes match. */
#define ALIAS(name, target) __asm__(".globl " #name "\n.type " #name ", @function\n.set " #name ", " #target)
ALIAS(__libc_malloc, malloc);
ALIAS(__libc_free, free);
ALIAS(__libc_calloc, calloc);
ALIAS(__libc_realloc, realloc);
ALIAS(__libc_reallocarray, reallocarray);
ALIAS(__libc_memalign, memalign);
ALIAS(__libc_valloc, valloc);
ALIAS(__libc_pvalloc, pvalloc);
ALIAS(__posix_memalign, posix_memalign);
ALIAS(cfree, free);
