#include "preload/leaks/sample.h"

#include "core/heap/reclaiming.h"
#include "core/process/alloc.h"
#include "core/process/tagged_alloc.h"
#include "core/threads/collector_thread.h"
#include "preload/leaks/stacks.h"

/* By default a short program has all its allocations recorded. After that many, each sample widens the gap between
 * samples by a step, until it is the default. */
#define SAMPLES_WITHOUT_GAPS 2048
#define GAP_STEP ((size_t)256)
#define DEFAULT_GAP (512 * KIB)

/* Knuth's generator for MMIX. */
#define DICE_MULTIPLIER 6364136223846793005U
#define DICE_INCREMENT 1442695040888963407U

static struct {
    _Atomic size_t gap; /* a block is sampled with probability (bytes + 1) / gap */
    _Alignas(CACHE_LINE) _Atomic size_t taken;
} sample;

static __thread uint64_t dice;

static void widen_gap(void)
{
    const size_t taken = atomic_fetch_add(&sample.taken, 1) + 1;
    const size_t ramp = min_of(excess(taken, SAMPLES_WITHOUT_GAPS) * GAP_STEP, DEFAULT_GAP);
    atomic_raise(&sample.gap, settings.leak_sample ? settings.leak_sample : ramp);
}

static NO_INLINE uintptr_t allocate_sampled(size_t bytes, size_t alignment, size_t gap)
{
    const uint32_t site = call_stack_of_caller();
    /* Cleared, because a pointer that an earlier block left here would hide a leak. */
    const uintptr_t block = alloc_cell((struct alloc_request){SPACE_SAMPLED, bytes, alignment, true});
    if (!block)
        return 0;
    const float weight = bytes + 1 >= gap || bytes >= LARGEST_CELL ? 1 : (float)gap / (float)(bytes + 1);
    *cell_note(cell_known_at(block)) = (struct cell_note){site, weight, bytes};
    /* Threads would otherwise all throw the same numbers. */
    dice += load_relaxed(&sample.taken);
    widen_gap();
    /* The child of a fork has no collector yet. */
    if (site != STACK_UNKNOWN && site != STACK_OURS && !collector_is_running() && reclaiming_is_on())
        collector_wake();
    return block;
}

static ALWAYS_INLINE bool is_chosen(uint64_t throw, size_t gap, size_t bytes)
{
    return (size_t)((__uint128_t) throw *gap >> 64) <= bytes || bytes >= LARGEST_CELL;
}

static ALWAYS_INLINE uint64_t next_throw(void)
{
    return dice * DICE_MULTIPLIER + DICE_INCREMENT;
}

uintptr_t sample_allocate(size_t bytes, size_t alignment, bool zeroed)
{
    const size_t gap = load_relaxed(&sample.gap);
    dice = next_throw();
    return is_chosen(dice, gap, bytes) ? allocate_sampled(bytes, alignment, gap)
                                       : alloc_cell((struct alloc_request){SPACE_MALLOC, bytes, alignment, zeroed});
}

void *sample_malloc(size_t bytes, void *(*slowly)(size_t bytes))
{
    /* The slow path makes the same throw again. */
    const uint64_t throw = next_throw();
    if (unlikely(is_chosen(throw, load_relaxed(&sample.gap), bytes)))
        return slowly(bytes);
    struct cursor *cursor = &thread_heap_at_hand(SPACE_MALLOC)->cursors[size_class_above(bytes)];
    const uint64_t free = cursor_free_cells(cursor);
    const uintptr_t cell = likely(free)    ? cursor_take(cursor, free)
                           : cursor->sites ? tagged_take_quickly(cursor, CALLERS_FRAME())
                                           : 0;
    if (unlikely(!cell))
        return slowly(bytes);
    dice = throw;
    return (void *)cell;
}

void sample_resize(uintptr_t block, size_t bytes)
{
    const struct cell cell = cell_at(block);
    if (cell.span && cell.span->space == SPACE_SAMPLED)
        cell_note(cell)->bytes = bytes;
}
