#include "precise-api/stacks/fiber_pass.h"

#include "core/base/stats.h"
#include "precise-api/collector/waiters.h"
#include "precise-api/heap/phase.h"
#include "precise-api/stacks/ranges.h"

static size_t bytes_read;

static bool has_white_owner(const struct fiber *fiber)
{
    return object_state(object_at(fiber->owner)) == white_state();
}

static bool thread_has_gone(const struct fiber *fiber)
{
    return !thread_is_mutator(fiber->thread) || fiber->thread->tid != fiber->tid;
}

static bool was_freed(const struct fiber *fiber)
{
    if (fiber->origin != FIBER_OF_CONTEXT || fiber->owner || !heap_has(fiber->stack.start))
        return false;
    const struct cell cell = cell_at(fiber->stack.start);
    return !cell.span || !cell_is_allocated(cell) || cell_range(cell).end < fiber->stack.end;
}

/* The state in which the fiber is to be scanned, or one with nothing to scan if it turns out to have gone. */
static uint64_t review(struct fiber *fiber)
{
    const uint64_t seen = atomic_load(&fiber->state);
    const enum fiber_state state = fiber_state_of(seen);
    if (state < FIBER_SUSPENDED)
        return seen;
    if (fiber->origin == FIBER_HOME && thread_has_gone(fiber))
        fiber_advance(fiber, seen, FIBER_VACANT);
    else if (state == FIBER_RUNNING ? thread_has_gone(fiber) : was_freed(fiber))
        fiber_advance(fiber, seen, FIBER_IDLE);
    else
        return seen;
    return atomic_load(&fiber->state);
}

/* Only the collector unmaps a stack of ours. The others may go, and the record be given to another, as we read. */
static void scan_stack(struct fiber *fiber, uint64_t seen, struct summary *summary)
{
    const struct range stack = fiber->stack;
    const bool is_ours = fiber->origin == FIBER_MAPPED;
    const struct range owed = {atomic_load(&fiber->owed_from), stack.end};
    if (!range_has(stack, owed.start) || range_bytes(stack) > USER_SPACE_END / 2)
        return;
    if (is_ours && atomic_load(&fiber->state) == seen)
        summary->loose.visit(&summary->loose, owed);
    else if (!visit_unsafe_memory(owed, &summary->loose) && fiber_state_of(seen) == FIBER_SUSPENDED &&
             fiber->origin == FIBER_OF_CONTEXT)
        fiber_advance(fiber, seen, FIBER_IDLE);
    bytes_read += scan_marks(summary->scan) && owed.start != stack.start ? range_bytes(owed) : 0;
}

/* Has it stayed as it was when this marking scanned it? */
static bool is_clean(const struct fiber *fiber, uint64_t seen)
{
    return fiber->clean_state == seen && fiber->clean_marking == load_relaxed(&markings_begun);
}

static bool seeks_white(const struct stack_scan *scan)
{
    return scan_marks(scan) || scan->purpose == SCAN_TO_WATCH;
}

static void scan_suspended(struct fiber *fiber, uint64_t seen, const struct stack_scan *scan)
{
    if (seeks_white(scan) && is_clean(fiber, seen))
        return;
    struct summary summary = summary_new(scan, NULL);
    summary.loose.visit(&summary.loose, range_of((uintptr_t)&fiber->registers, sizeof fiber->registers));
    if (scan->cloned && fiber->cloned)
        scan->cloned();
    scan_stack(fiber, seen, &summary);
    bytes_read += ranges_scan(fiber, scan);
    stat_add(&stats.fibers_scanned, 1);
    /* If it has run meanwhile, it has another state. */
    if (scan_marks(scan)) {
        fiber->clean_state = seen;
        fiber->clean_marking = load_relaxed(&markings_begun);
    }
}

void fibers_pass(const struct stack_scan *scan, uint64_t round)
{
    if (scan->purpose == SCAN_TO_VERIFY)
        return;
    FOR_EACH_FIBER(fiber) {
        const uint64_t seen = review(fiber);
        if (fiber_state_of(seen) == FIBER_RUNNING) {
            struct summary summary = summary_new(scan, fiber->thread);
            scan->found(fiber->owner);
            /* Otherwise the collector has stood in for its thread. */
            if (atomic_load(&fiber->begun) == round)
                scan_stack(fiber, seen, &summary);
            bytes_read += ranges_scan(fiber, scan);
        } else if (fiber_state_of(seen) == FIBER_SUSPENDED && !(seeks_white(scan) && has_white_owner(fiber))) {
            scan_suspended(fiber, seen, scan);
        }
    }
}

void fibers_watch(void)
{
    FOR_EACH_FIBER(fiber) {
        const uint64_t seen = atomic_load(&fiber->state);
        if (fiber_state_of(seen) == FIBER_RUNNING)
            barriers_raise_moving(fiber->stack);
        else if (fiber_state_of(seen) == FIBER_SUSPENDED && fiber->origin == FIBER_OF_CONTEXT && !is_clean(fiber, seen))
            barriers_raise_moving(range_clip((struct range){fiber->sp, UINTPTR_MAX}, fiber->stack));
    }
}

static struct tracer *marking_tracer;

/* Barriers shade nothing once marking has ended, and a finalizer's object may own a fiber. */
static void mark_word(uintptr_t word)
{
    tracer_mark(marking_tracer, word);
}

static void scan_owned(struct tracer *tracer, uintptr_t record)
{
    static const struct stack_scan scan = {.purpose = SCAN_TO_MARK, .found = mark_word};
    struct fiber *fiber = (struct fiber *)record;
    const uint64_t seen = atomic_load(&fiber->state);
    marking_tracer = tracer;
    if (fiber_state_of(seen) == FIBER_SUSPENDED)
        scan_suspended(fiber, seen, &scan);
}

void fibers_await_owners(struct tracer *tracer)
{
    FOR_EACH_FIBER(fiber)
        if (fiber_state_of(atomic_load(&fiber->state)) >= FIBER_SUSPENDED && fiber->owner)
            waiters_add(tracer, fiber->owner, scan_owned, (uintptr_t)fiber);
}

size_t fibers_bury_dead(void)
{
    FOR_EACH_FIBER(fiber) {
        const uint64_t seen = atomic_load(&fiber->state);
        const bool rests = fiber_state_of(seen) == FIBER_IDLE || fiber_state_of(seen) == FIBER_SUSPENDED;
        if (!rests || !has_white_owner(fiber) || !fiber_advance(fiber, seen, FIBER_PREPARING))
            continue;
        /* The record is free first, so that the next stack at these addresses can have it. */
        const struct range stack = fiber->origin == FIBER_MAPPED ? fiber->stack : (struct range){0, 0};
        fiber_set_state(fiber, FIBER_VACANT);
        if (stack.start)
            os_deallocate((void *)(stack.start - PAGE_BYTES), range_bytes(stack) + PAGE_BYTES);
    }
    const size_t bytes = bytes_read;
    bytes_read = 0;
    return bytes;
}
