#include "compat/gc_objects.h"

#include "compat/gc_cycle.h"
#include "compat/gc_lock.h"
#include "compat/gc_weak.h"
#include "core/base/settings.h"
#include "core/heap/reclaiming.h"
#include "core/os/message.h"
#include "core/process/alloc.h"
#include "core/threads/collector_thread.h"

#include <string.h>

/* Between one cycle and the next the objects may grow by a share of the live data, and at least by this. */
#define LEAST_STEP (16 * MIB)
#define STEP_PERCENT 50
/* A larger cell is cleared by memset. */
#define CLEARED_INLINE (8 * CELL_ALIGNMENT)

struct gc_host gc_host;

static struct {
    _Atomic size_t limit;
    _Atomic size_t due_at;
    _Atomic size_t allocated_before_cycle, freed_before_cycle, reclaimed_before_cycle;
    _Alignas(CACHE_LINE) _Atomic size_t allocated, freed;
    _Atomic int64_t pressure;
    _Atomic bool announced; /* the collector has been woken for the cycle that is due */
} sums = {.limit = SIZE_MAX};

/* What this thread has yet to add to the sums. */
static __thread struct {
    size_t allocated, freed;
} own;

static const enum space spaces[GC_KINDS] = {SPACE_GC_ATOMIC, SPACE_GC, SPACE_GC_ROOT, SPACE_GC_ROOT};

static size_t used(void)
{
    return space_used(SPACE_GC) + space_used(SPACE_GC_ATOMIC) + space_used(SPACE_GC_ROOT);
}

bool gc_cycle_is_due(void)
{
    const int64_t pressure = load_relaxed(&sums.pressure);
    return used() + (size_t)(pressure > 0 ? pressure : 0) >= atomic_load(&sums.due_at);
}

static void wake_collector_if_due(void)
{
    if (gc_cycle_is_due() && !*gc_host.disabled && reclaiming_is_on() &&
        (!atomic_exchange(&sums.announced, true) || !collector_is_running()))
        collector_wake();
}

void gc_add_pressure(int64_t bytes)
{
    atomic_fetch_add(&sums.pressure, bytes);
    wake_collector_if_due();
}

void gc_start_cycle(void)
{
    atomic_store(&sums.due_at, 0);
    wake_collector_if_due();
}

void gc_note_closing(void)
{
    store_relaxed(&sums.pressure, 0);
    store_relaxed(&sums.allocated_before_cycle, load_relaxed(&sums.allocated));
    store_relaxed(&sums.freed_before_cycle, load_relaxed(&sums.freed));
    store_relaxed(&sums.reclaimed_before_cycle, load_relaxed(&stats.reclaimed_bytes));
}

/* What was allocated after the closing pause is part of the step. */
void gc_plan_next_cycle(void)
{
    const size_t now = used(), limit = load_relaxed(&sums.limit);
    const size_t live = excess(now, excess(load_relaxed(&sums.allocated), load_relaxed(&sums.allocated_before_cycle)));
    const size_t step = max_of((live + space_used(SPACE_MALLOC)) / 100 * STEP_PERCENT, LEAST_STEP);
    const size_t room = max_of(excess(limit, now) / 2, limit / 32);
    atomic_store(&sums.due_at, min_of(max_of(live + step, now + step / 4), now + room));
    atomic_store(&sums.announced, false);
}

void gc_spare_objects(void)
{
    FOR_EACH_SPAN(span)
        for (size_t word = 0; (span->space == SPACE_GC || span->space == SPACE_GC_ATOMIC) && word < span->words; word++)
            store_relaxed(&span->bits[word].mark, span_cell_mask(span, word));
}

void gc_set_limit(size_t bytes)
{
    store_relaxed(&sums.limit, bytes ? bytes : SIZE_MAX);
    gc_plan_next_cycle();
}

void gc_publish_own_sums(void)
{
    if (own.allocated)
        atomic_fetch_add_explicit(&sums.allocated, own.allocated, memory_order_relaxed);
    if (own.freed)
        atomic_fetch_add_explicit(&sums.freed, own.freed, memory_order_relaxed);
    own.allocated = own.freed = 0;
}

static bool fits(size_t bytes)
{
    return bytes < excess(load_relaxed(&sums.limit), used());
}

/* What finalizers let go of is free only after one more cycle. */
static bool make_room(size_t bytes)
{
    for (int cycles = 0; cycles < 2 && !fits(bytes) && bytes < load_relaxed(&sums.limit) && gc_collect(); cycles++)
        gc_host.attend();
    return fits(bytes);
}

static uintptr_t allocate_afresh(enum gc_kind kind, size_t bytes, size_t alignment)
{
    gc_publish_own_sums();
    if (gc_collect_if_overdue())
        gc_host.attend();
    if (!make_room(bytes))
        return 0;
    gc_host_enter();
    const uintptr_t object = alloc_cell((struct alloc_request){spaces[kind], bytes, alignment, kind != GC_KIND_ATOMIC});
    gc_host_leave();
    if (object)
        own.allocated += range_bytes(cell_range(cell_at(object)));
    wake_collector_if_due();
    return object;
}

static ALWAYS_INLINE void *take(const struct cursor *cursor, uint64_t free, bool cleared)
{
    const size_t bytes = cursor->cell_bytes;
    char *object = (char *)cursor_take(cursor, free);
    own.allocated += bytes;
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
    gc_host_if_wanted();
    if (unlikely(gc_has_ready_finalizer() || !reclaiming_is_on()))
        gc_host.attend();
    if (bytes < LARGEST_CELL && !alignment) {
        struct cursor *cursor = cursor_for(kind, bytes);
        if (cursor_free_cells(cursor) || cursor_advance(cursor))
            return take(cursor, cursor_free_cells(cursor), kind != GC_KIND_ATOMIC);
    }
    const uintptr_t object = allocate_afresh(kind, bytes, alignment);
    return object ? (void *)object : gc_host.out_of_memory(bytes);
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

static bool is_libgcs(struct cell cell)
{
    return cell.span &&
           (cell.span->space == SPACE_GC || cell.span->space == SPACE_GC_ATOMIC || cell.span->space == SPACE_GC_ROOT);
}

void gc_free(void *object, const char *caller)
{
    const uintptr_t address = (uintptr_t)object;
    const struct cell cell = cell_at(address);
    if (unlikely(!is_libgcs(cell) || cell_range(cell).start != address))
        die("%s(0x%lx): invalid pointer: not the start of an object from GC_malloc or its kin", caller, address);
    if (unlikely(!cell_is_allocated(cell)) && (settings.free != FREE_SAFE || cell.span->space == SPACE_GC_ROOT))
        die("%s(0x%lx): double free: the object has been freed already", caller, address);
    own.freed += load_relaxed(&cell.span->cell_bytes);
    free_cell(cell);
}

struct gc_object gc_object_at(const void *address)
{
    const struct cell cell = cell_at((uintptr_t)address);
    if (!is_libgcs(cell))
        return (struct gc_object){0};
    const enum space space = cell.span->space;
    const enum gc_kind kind = space == SPACE_GC          ? GC_KIND_NORMAL
                              : space == SPACE_GC_ATOMIC ? GC_KIND_ATOMIC
                                                         : GC_KIND_UNCOLLECTABLE;
    return (struct gc_object){(void *)cell_range(cell).start, range_bytes(cell_range(cell)), kind};
}

/* The blocks stay idle until they are used or purged. A program that asks for them also wants to go without a cycle
 * until they are full. */
bool gc_expand(size_t bytes)
{
    if (bytes >= HEAP_CAPACITY || !fits(bytes))
        return false;
    const size_t idle = load_relaxed(&heap.idle_blocks) * BLOCK_BYTES;
    const size_t rounded = align_up(max_of(bytes + idle, 1), BLOCK_BYTES);
    const uintptr_t start = heap_take((struct block_request){.bytes = rounded, .alignment = BLOCK_BYTES});
    if (!start)
        return false;
    heap_give(range_of(start, rounded));
    atomic_raise(&sums.due_at, min_of(used() + bytes, load_relaxed(&sums.limit) / 2));
    return true;
}

struct gc_usage gc_usage(void)
{
    gc_publish_own_sums();
    size_t others = 0;
    for (enum space space = 0; space < SPACE_COUNT; space++)
        others += space_used(space);
    const size_t in_use = min_of(used(), load_relaxed(&sums.limit));
    const size_t resident = load_relaxed(&stats.heap_bytes) + load_relaxed(&heap.idle_blocks) * BLOCK_BYTES;
    const size_t size =
        clamp(max_of(excess(resident, excess(others, in_use)), BLOCK_BYTES), in_use, load_relaxed(&sums.limit));
    return (struct gc_usage){
        .heap = size,
        .used = in_use,
        .uncollectable = space_used(SPACE_GC_ROOT),
        .unmapped = excess(load_relaxed(&heap.size), resident),
        .allocated_before_cycle = load_relaxed(&sums.allocated_before_cycle),
        .allocated = load_relaxed(&sums.allocated),
        .freed_since_cycle = excess(load_relaxed(&sums.freed), load_relaxed(&sums.freed_before_cycle)),
        .reclaimed_before_cycle = load_relaxed(&sums.reclaimed_before_cycle),
        .reclaimed = load_relaxed(&stats.reclaimed_bytes),
        .cycle_time = load_relaxed(&stats.total_cycle_ns),
    };
}
