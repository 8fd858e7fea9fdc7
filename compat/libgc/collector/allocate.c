/* Sizes here are given as `last`, the offset of the last byte that the cell must have. */
#include "compat/libgc/collector/allocate.h"

#include "compat/libgc/collector/cycle.h"
#include "compat/libgc/collector/doomed.h"
#include "compat/libgc/collector/gate.h"
#include "compat/libgc/collector/kinds.h"
#include "compat/libgc/collector/objects.h"
#include "compat/libgc/collector/pacing.h"
#include "compat/libgc/collector/procedures.h"
#include "compat/libgc/collector/weak.h"
#include "core/base/settings.h"
#include "core/os/message.h"
#include "core/process/alloc.h"
#include "core/threads/registration.h"

#include <string.h>

/* A larger cell is cleared by memset. */
#define CLEARED_INLINE (8 * CELL_ALIGNMENT)
/* A list has about this much. */
#define LIST_BYTES (4 * KIB)

static const enum space spaces[GC_KIND_TYPED] = {SPACE_GC_ATOMIC, SPACE_GC, SPACE_GC_ROOT, SPACE_GC_ATOMIC_ROOT};

/* 1 if objects have no spare byte. */
static _Atomic size_t tightness;

void gc_set_spare_byte(bool wanted)
{
    store_relaxed(&tightness, !wanted);
}

static size_t last_byte(size_t bytes)
{
    return excess(bytes, load_relaxed(&tightness));
}

size_t gc_rounded_size(size_t bytes)
{
    const size_t last = last_byte(bytes);
    return last < LARGEST_CELL ? size_classes[size_class_above(last)].cell_bytes : align_up(last + 1, BLOCK_BYTES);
}

static ALWAYS_INLINE bool is_cleared(enum space space)
{
    return space != SPACE_GC_ATOMIC && space != SPACE_GC_ATOMIC_ROOT;
}

static ALWAYS_INLINE void *clear(char *object, size_t bytes)
{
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

static ALWAYS_INLINE void *take(const struct cursor *cursor, uint64_t free, bool cleared)
{
    const size_t bytes = cursor->cell_bytes;
    char *object = (char *)cursor_take(cursor, free);
    gc_own_sums.allocated += bytes;
    return cleared ? clear(object, bytes) : object;
}

static ALWAYS_INLINE struct cursor *cursor_for(enum space space, size_t last)
{
    return &thread_heap_at_hand(space)->cursors[likely(last < 256) ? last / CELL_ALIGNMENT : size_class_above(last)];
}

/* What finalizers let go of is free only after one more cycle. */
static bool make_room(size_t bytes)
{
    for (int cycles = 0; cycles < 2 && !gc_fits(bytes) && gc_could_ever_fit(bytes) && gc_collect(); cycles++)
        gc_frontend.attend();
    return gc_fits(bytes);
}

/* Before the heap grows by an object of this size or, if that is small, by a span. */
static bool prepare_growth(size_t bytes)
{
    gc_publish_own_sums();
    gc_collect_if_overdue();
    gc_frontend.attend();
    return make_room(bytes);
}

static struct cursor *refill(enum space space, size_t last)
{
    struct local_heap *local = thread_heap(space);
    if (!local)
        return NULL;
    const size_t growth = local->growth;
    local->growth = 0;
    gc_pace(growth);
    /* The thread may have slept, or run a callback that allocates. */
    const unsigned class = size_class_above(last);
    if (!(local = thread_heap(space)) ||
        !(cursor_free_cells(&local->cursors[class]) || local_heap_refill(local, class)))
        return NULL;
    return &local->cursors[class];
}

/* A cursor that has free cells, or NULL if there is no memory. */
static NO_INLINE struct cursor *find_cursor(enum space space, size_t last)
{
    gc_gate_poll();
    if (unlikely(gc_has_ready_finalizer() || gc_has_doomed()))
        gc_frontend.attend();
    struct cursor *cursor = cursor_for(space, last);
    if (cursor_free_cells(cursor) || cursor_advance(cursor))
        return cursor;
    if (!prepare_growth(last))
        return NULL;
    for (int attempt = 0; !(cursor = refill(space, last)) && attempt < 2; attempt++) {
        if (attempt && !gc_collect())
            break;
        thread_trim_heaps();
        local_heaps_tend();
    }
    return cursor;
}

static NO_INLINE void *allocate_apart(enum space space, size_t last, size_t alignment)
{
    if (!prepare_growth(last))
        return NULL;
    gc_pace_apart(last);
    const uintptr_t object = alloc_cell((struct alloc_request){space, last, alignment, is_cleared(space)});
    if (object)
        gc_own_sums.allocated += range_bytes(cell_range(cell_known_at(object)));
    gc_wake_collector_if_due();
    return (void *)object;
}

static NO_INLINE void *allocate_slowly(enum space space, size_t bytes, size_t alignment)
{
    const size_t last = last_byte(bytes);
    void *object;
    if (last >= LARGEST_CELL || alignment) {
        object = allocate_apart(space, last, alignment);
    } else {
        const struct cursor *cursor = find_cursor(space, last);
        object = cursor ? take(cursor, cursor_free_cells(cursor), is_cleared(space)) : NULL;
    }
    return object ? object : gc_frontend.out_of_memory(bytes);
}

static ALWAYS_INLINE void *allocate(enum space space, size_t bytes)
{
    const size_t last = bytes - load_relaxed(&tightness);
    if (likely(last < LARGEST_CELL)) {
        const struct cursor *cursor = cursor_for(space, last);
        const uint64_t free = cursor_free_cells(cursor);
        if (likely(free))
            return take(cursor, free, is_cleared(space));
    }
    return allocate_slowly(space, bytes, 0);
}

void *gc_allocate_normal(size_t bytes)
{
    return allocate(SPACE_GC, bytes);
}

void *gc_allocate_atomic(size_t bytes)
{
    return allocate(SPACE_GC_ATOMIC, bytes);
}

static void write_trailer(struct range cell, struct gc_trailer trailer)
{
    volatile uint64_t *end = (uint64_t *)cell.end;
    end[-2] = trailer.before_last;
    end[-1] = trailer.last;
}

/* A pause may fall anywhere, and must not find an allocated cell with an earlier object's trailer. So a small cell is
 * cleared while it is still free. The trailer comes last, for the collector to see the page as written. */
static void *allocate_described(size_t bytes, struct gc_trailer trailer)
{
    const size_t last = bytes + trailer.bytes - 1;
    if (bytes >= HEAP_CAPACITY)
        return NULL;
    if (last >= LARGEST_CELL) {
        void *object = allocate_apart(SPACE_GC_DESCRIBED, last, 0);
        if (object)
            write_trailer(cell_range(cell_known_at((uintptr_t)object)), trailer);
        return object;
    }
    const struct cursor *cursor = cursor_for(SPACE_GC_DESCRIBED, last);
    if (!cursor_free_cells(cursor) && !(cursor = find_cursor(SPACE_GC_DESCRIBED, last)))
        return NULL;
    const uint64_t free = cursor_free_cells(cursor);
    clear((char *)(cursor->first_cell + lowest_bit(free) * cursor->cell_bytes), cursor->cell_bytes);
    void *object = take(cursor, free, false);
    keep_visible((uintptr_t)object);
    write_trailer(range_of((uintptr_t)object, cursor->cell_bytes), trailer);
    return object;
}

/* Its size is a multiple of 16, as a descriptor that counts from the end expects. */
static void *allocate_custom(enum gc_kind kind, size_t last)
{
    const size_t bytes = align_up(min_of(last, HEAP_CAPACITY) + 1, CELL_ALIGNMENT);
    return allocate_described(bytes, gc_trailer_of_kind(kind, bytes));
}

void *gc_allocate(enum gc_kind kind, size_t bytes, size_t alignment)
{
    if (kind < GC_KIND_TYPED)
        return alignment > CELL_ALIGNMENT ? allocate_slowly(spaces[kind], bytes, alignment)
                                          : allocate(spaces[kind], bytes);
    void *object = allocate_custom(kind, last_byte(bytes));
    return object ? object : gc_frontend.out_of_memory(bytes);
}

void *gc_allocate_typed(size_t bytes, gc_descriptor descriptor, size_t element_bytes)
{
    void *object = allocate_described(bytes, gc_trailer_of_type(descriptor, element_bytes));
    return object ? object : gc_frontend.out_of_memory(bytes);
}

/* The list is whole, and in the program's hands, after each cell. */
static ALWAYS_INLINE void fill_list(struct cursor *cursor, void **tail, size_t bytes, bool cleared)
{
    size_t count = 0;
    do {
        struct cell_bits *word = cursor->word;
        const uintptr_t first = cursor->first_cell;
        for (uint64_t free = cursor_free_cells(cursor); free && count * bytes < LIST_BYTES; count++) {
            void **cell = (void **)(first + lowest_bit(free) * bytes);
            keep_visible((uintptr_t)cell);
            store_relaxed(&word->free, free &= free - 1);
            keep_visible((uintptr_t)cell);
            if (cleared)
                clear((char *)cell, bytes);
            else
                *cell = NULL;
            keep_visible((uintptr_t)cell);
            *tail = cell;
            tail = cell;
        }
    } while (count * bytes < LIST_BYTES && cursor_advance(cursor));
    gc_own_sums.allocated += count * bytes;
}

/* The collector follows a list only through normal objects. Others come one at a time, unless they are atomic and the
 * list's head is in an object whose mark procedure can follow it. */
void gc_allocate_list(enum gc_kind kind, size_t bytes, void **list)
{
    const size_t last = excess(bytes, 1);
    const enum space space = kind < GC_KIND_TYPED ? spaces[kind] : SPACE_GC_DESCRIBED;
    if (last >= LARGEST_CELL || space == SPACE_GC_DESCRIBED) {
        void **object = space == SPACE_GC_DESCRIBED ? allocate_custom(kind, last) : allocate_apart(space, last, 0);
        if (object)
            *object = NULL;
        *list = object;
        return;
    }
    struct cursor *cursor = find_cursor(space, last);
    if (!cursor) {
        *list = NULL;
    } else if (space == SPACE_GC && cursor->cell_bytes == CELL_ALIGNMENT) {
        fill_list(cursor, list, CELL_ALIGNMENT, true);
    } else if (space == SPACE_GC && cursor->cell_bytes == 2 * CELL_ALIGNMENT) {
        fill_list(cursor, list, 2 * CELL_ALIGNMENT, true);
    } else if (space == SPACE_GC || (space == SPACE_GC_ATOMIC && gc_has_procedure(list))) {
        fill_list(cursor, list, cursor->cell_bytes, space == SPACE_GC);
    } else {
        void **object = take(cursor, cursor_free_cells(cursor), is_cleared(space));
        *object = NULL;
        *list = object;
    }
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
