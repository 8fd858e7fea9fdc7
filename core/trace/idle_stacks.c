#include "core/trace/idle_stacks.h"

#include "core/trace/markers.h"
#include "core/trace/roots.h"

#include <link.h>

/* With fewer, the query costs next to nothing. */
#define FEWEST_IDLE 32
/* A deeper stack is cheaper to query than to read. */
#define DEEPEST_IDLE (32 * KIB)
#define NOT_IDLE 0
#define PREFETCH_DISTANCE 6

struct idle_stack {
    struct range whole;
    struct range live; /* what other threads may write to: its frames and its thread-local variables */
    uintptr_t frames_top;
    struct thread *thread;
    bool skipped; /* in this pause */
};

static struct {
    struct region list;
    size_t count;
    _Atomic size_t tls_in_use; /* below the thread pointer; 0 if not known */
    _Atomic bool tls_may_grow;
} idle;

static int include_tls(struct dl_phdr_info *object, size_t size, void *unused)
{
    (void)size, (void)unused;
    if (object->dlpi_tls_data)
        atomic_raise(&idle.tls_in_use, (uintptr_t)__builtin_thread_pointer() - (uintptr_t)object->dlpi_tls_data);
    return 0;
}

void idle_stacks_measure_tls(void)
{
    dl_iterate_phdr(include_tls, NULL);
}

void idle_stacks_expect_more_tls(void)
{
    atomic_store(&idle.tls_may_grow, true);
}

static struct idle_stack *stacks(void)
{
    return (struct idle_stack *)idle.list.start;
}

/* Shell's sort. */
static void sort_by_address(void)
{
    struct idle_stack *list = stacks();
    for (size_t gap = idle.count / 3 + 1;; gap = gap / 3 + 1) {
        for (size_t i = gap; i < idle.count; i++) {
            const struct idle_stack moving = list[i];
            size_t at = i;
            for (; at >= gap && list[at - gap].whole.start > moving.whole.start; at -= gap)
                list[at] = list[at - gap];
            list[at] = moving;
        }
        if (gap == 1)
            return;
    }
}

/* Having its heaps taken is not the thread's doing. */
static uint64_t state_of(const struct thread *thread)
{
    return atomic_load(&thread->state) & ~(uint64_t)THREAD_HEAPS_TAKEN;
}

bool idle_stacks_choose(void)
{
    region_open(&idle.list, 256 * MIB);
    idle.count = 0;
    FOR_EACH_THREAD(thread) {
        const uint64_t state = state_of(thread);
        const struct idle_stack stack = {
            thread->stack, {atomic_load(&thread->sp), thread->thread_pointer}, thread->frames_top, thread, false};
        thread->idle_state = NOT_IDLE;
        if (!(state & THREAD_DORMANT) || atomic_load(&thread->kind) != THREAD_OWN ||
            !range_has(stack.whole, stack.live.start) || range_has(thread->inner.all, stack.live.start) ||
            range_bytes(stack.live) > DEEPEST_IDLE || !region_ensure(&idle.list, (idle.count + 1) * sizeof stack))
            continue;
        thread->idle_state = state;
        stacks()[idle.count++] = stack;
    }
    for (size_t i = 0; i < idle.count; i++)
        if (idle.count < FEWEST_IDLE)
            stacks()[i].thread->idle_state = NOT_IDLE;
        else
            roots_close_thread(stacks()[i].thread);
    if (idle.count < FEWEST_IDLE)
        idle.count = 0;
    sort_by_address();
    return idle.count;
}

static bool still_idle(const struct thread *thread)
{
    return thread->idle_state != NOT_IDLE && state_of(thread) == thread->idle_state;
}

struct live_parts {
    struct range frames, variables;
};

static struct live_parts parts_of(const struct idle_stack *stack, size_t tls_bytes)
{
    const uintptr_t spare_end = excess(stack->live.end, tls_bytes);
    if (!tls_bytes || spare_end <= stack->frames_top || stack->live.start >= stack->frames_top)
        return (struct live_parts){stack->live, {0, 0}};
    return (struct live_parts){{stack->live.start, stack->frames_top}, {spare_end, stack->live.end}};
}

static void prefetch(struct range bytes)
{
    for (uintptr_t line = align_down(bytes.start, CACHE_LINE); line < bytes.end; line += CACHE_LINE)
        __builtin_prefetch((const void *)line, 0, 2);
}

void idle_stacks_close(void)
{
    const size_t tls_bytes = atomic_load(&idle.tls_may_grow) ? 0 : atomic_load(&idle.tls_in_use);
    /* See thread_withhold_stack. The pause may break, and the threads run on, while we read. */
    atomic_store(&threads.reading_stacks, true);
    for (struct idle_stack *stack = stacks(); stack < stacks() + idle.count; stack++) {
        if (stack + PREFETCH_DISTANCE < stacks() + idle.count) {
            const struct live_parts later = parts_of(stack + PREFETCH_DISTANCE, tls_bytes);
            prefetch(later.frames);
            prefetch(later.variables);
        }
        if ((stack->skipped = still_idle(stack->thread))) {
            const struct live_parts parts = parts_of(stack, tls_bytes);
            marker_scan(markers_leader(), parts.frames);
            marker_scan(markers_leader(), parts.variables);
        }
    }
    atomic_store(&threads.reading_stacks, false);
    FOR_EACH_THREAD(thread)
        if (thread_is_mutator(thread) && !still_idle(thread))
            roots_close_thread(thread);
}

void idle_stacks_visit_rest(struct range range, struct range_visitor *visitor)
{
    for (const struct idle_stack *stack = stacks(); stack < stacks() + idle.count; stack++) {
        if (!stack->skipped || !ranges_overlap(stack->whole, range))
            continue;
        if (stack->whole.start > range.start)
            visitor->visit(visitor, (struct range){range.start, stack->whole.start});
        range.start = stack->whole.end;
    }
    if (range_bytes(range))
        visitor->visit(visitor, range);
}
