#include "compat/libgc/collector/allocate.h"

#include "compat/libgc/collector/cycle.h"
#include "compat/libgc/collector/lock.h"
#include "compat/libgc/collector/objects.h"
#include "compat/libgc/collector/pacing.h"
#include "compat/libgc/collector/weak.h"
#include "core/base/settings.h"
#include "core/heap/reclaiming.h"
#include "core/os/message.h"
#include "core/process/alloc.h"

#include <string.h>

/* A larger cell is cleared by memset. */
#define CLEARED_INLINE (8 * CELL_ALIGNMENT)

static const enum space spaces[GC_KINDS] = {SPACE_GC_ATOMIC, SPACE_GC, SPACE_GC_ROOT, SPACE_GC_ROOT};

/* What finalizers let go of is free only after one more cycle. */
static bool make_room(size_t bytes)
{
    for (int cycles = 0; cycles < 2 && !gc_fits(bytes) && gc_could_ever_fit(bytes) && gc_collect(); cycles++)
        gc_frontend.attend();
    return gc_fits(bytes);
}

static uintptr_t allocate_afresh(enum gc_kind kind, size_t bytes, size_t alignment)
{
    gc_publish_own_sums();
    if (gc_collect_if_overdue())
        gc_frontend.attend();
    if (!make_room(bytes))
        return 0;
    gc_safepoint_enter();
    const uintptr_t object = alloc_cell((struct alloc_request){spaces[kind], bytes, alignment, kind != GC_KIND_ATOMIC});
    gc_safepoint_leave();
    if (object)
        gc_own_sums.allocated += range_bytes(cell_range(cell_at(object)));
    gc_wake_collector_if_due();
    return object;
}

static ALWAYS_INLINE void *take(const struct cursor *cursor, uint64_t free, bool cleared)
{
    const size_t bytes = cursor->cell_bytes;
    char *object = (char *)cursor_take(cursor, free);
    gc_own_sums.allocated += bytes;
    if (!cleared)
        return object;
    if (unlikely(bytes > CLEARED_INLINE))
        return memset(object, 0, bytes);
    size_t done = 0;
    do {
        __builtin_memset(object + done, 0, CELL_ALIGNMENT);
        /* Or the compiler would make the loop a call. */
        __asm__("" : "+r"(done));
    } while ((done += CELL_ALIGNMENT) < bytes);
    return object;
}

static ALWAYS_INLINE struct cursor *cursor_for(enum gc_kind kind, size_t bytes)
{
    return &thread_heap_at_hand(spaces[kind])
                ->cursors[likely(bytes < 256) ? bytes / CELL_ALIGNMENT : size_class_above(bytes)];
}

static NO_INLINE void *allocate_slowly(enum gc_kind kind, size_t bytes, size_t alignment)
{
    gc_safepoint_poll();
    if (unlikely(gc_has_ready_finalizer() || !reclaiming_is_on()))
        gc_frontend.attend();
    if (bytes < LARGEST_CELL && !alignment) {
        struct cursor *cursor = cursor_for(kind, bytes);
        if (cursor_free_cells(cursor) || cursor_advance(cursor))
            return take(cursor, cursor_free_cells(cursor), kind != GC_KIND_ATOMIC);
    }
    const uintptr_t object = allocate_afresh(kind, bytes, alignment);
    return object ? (void *)object : gc_frontend.out_of_memory(bytes);
}

static ALWAYS_INLINE void *allocate(enum gc_kind kind, size_t bytes)
{
    if (likely(bytes < LARGEST_CELL)) {
        const struct cursor *cursor = cursor_for(kind, bytes);
        const uint64_t free = cursor_free_cells(cursor);
        if (likely(free))
            return take(cursor, free, kind != GC_KIND_ATOMIC);
    }
    return allocate_slowly(kind, bytes, 0);
}

void *gc_allocate_normal(size_t bytes)
{
    return allocate(GC_KIND_NORMAL, bytes);
}

void *gc_allocate_atomic(size_t bytes)
{
    return allocate(GC_KIND_ATOMIC, bytes);
}

void *gc_allocate(enum gc_kind kind, size_t bytes, size_t alignment)
{
    return alignment > CELL_ALIGNMENT ? allocate_slowly(kind, bytes, alignment) : allocate(kind, bytes);
}

void gc_free(void *object, const char *caller)
{
    const uintptr_t address = (uintptr_t)object;
    const struct cell cell = cell_at(address);
    if (unlikely(!gc_owns_cell(cell) || cell_range(cell).start != address))
        die("%s(0x%lx): invalid pointer: not the start of an object from GC_malloc or its kin", caller, address);
    if (unlikely(!cell_is_allocated(cell)) && (settings.free != FREE_SAFE || cell.span->space == SPACE_GC_ROOT))
        die("%s(0x%lx): double free: the object has been freed already", caller, address);
    gc_own_sums.freed += load_relaxed(&cell.span->cell_bytes);
    free_cell(cell);
}
