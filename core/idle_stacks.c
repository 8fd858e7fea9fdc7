#include "core/idle_stacks.h"

#include "core/crew.h"
#include "core/roots.h"

/* With fewer, the query costs next to nothing. */
#define FEWEST_IDLE 32
/* A deeper stack is cheaper to query than to read. */
#define DEEPEST_IDLE (32 * KIB)
#define NOT_IDLE 0
#define PREFETCH_DISTANCE 2

struct idle_stack {
    struct range whole;
    struct range live; /* what other threads may write to: its frames and its thread-local variables */
    struct thread *thread;
    bool skipped; /* in this pause */
};

static struct {
    struct region list;
    size_t count;
} idle;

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

/* Being relieved of its heaps is not the thread's doing. */
static uint64_t state_of(const struct thread *thread)
{
    return atomic_load(&thread->state) & ~(uint64_t)THREAD_RELIEVED;
}

void idle_stacks_choose(void)
{
    region_open(&idle.list, 256 * MIB);
    idle.count = 0;
    FOR_EACH_THREAD(thread) {
        const uint64_t state = state_of(thread);
        const struct idle_stack stack = {
            thread->stack, {atomic_load(&thread->sp), thread->thread_pointer}, thread, false};
        thread->idle_state = NOT_IDLE;
        if (!(state & THREAD_DORMANT) || atomic_load(&thread->kind) != THREAD_OWN ||
            !range_has(stack.whole, stack.live.start) || range_bytes(stack.live) > DEEPEST_IDLE ||
            !region_ensure(&idle.list, (idle.count + 1) * sizeof stack))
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
}

static bool still_idle(const struct thread *thread)
{
    return thread->idle_state != NOT_IDLE && state_of(thread) == thread->idle_state;
}

static void prefetch(struct range bytes)
{
    for (uintptr_t line = bytes.start; line < bytes.end; line += CACHE_LINE)
        __builtin_prefetch((const void *)line, 0, 2);
}

void idle_stacks_close(void)
{
    /* See thread_withhold_stack. The pause may break, and the threads run on, while we read. */
    atomic_store(&threads.reading_stacks, true);
    for (struct idle_stack *stack = stacks(); stack < stacks() + idle.count; stack++) {
        if (stack + PREFETCH_DISTANCE < stacks() + idle.count)
            prefetch(stack[PREFETCH_DISTANCE].live);
        if ((stack->skipped = still_idle(stack->thread)))
            marker_scan(crew_leader(), stack->live);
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
