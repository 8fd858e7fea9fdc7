#include "preload/leaks/roots.h"

#include "core/elf/symbols.h"
#include "core/threads/stack_map.h"
#include "core/trace/exclusions.h"
#include "core/trace/roots.h"
#include "preload/leaks/unwind.h"

extern char **initial_stack __asm__("__libc_stack_end");

struct stack {
    struct range whole;
    const struct thread *thread;
    pid_t tid;
};

static struct {
    struct region list;
    size_t count;
    const struct thread *_Atomic exiting;
    struct caller_state at_exit; /* ordinary static data, so its registers are roots */
} stacks;

static struct stack *stack_list(void)
{
    return (struct stack *)stacks.list.start;
}

static struct range stack_of(const struct thread *thread, pid_t pid)
{
    if (thread->stack.end || thread->tid != pid)
        return thread->stack;
    FOR_EACH_MAPPING(mapping)
        if (range_has(mapping->range, (uintptr_t)initial_stack))
            return mapping->range;
    return (struct range){0, 0};
}

bool live_stacks_begin(void)
{
    const pid_t pid = os_pid();
    region_open(&stacks.list, 256 * MIB);
    stacks.count = 0;
    if (!mappings_read())
        return true;
    FOR_EACH_THREAD(thread) {
        const struct stack stack = {stack_of(thread, pid), thread, thread->tid};
        if (atomic_load(&thread->kind) != THREAD_OWN || !stack.whole.start || !range_bytes(stack.whole) ||
            !region_ensure(&stacks.list, (stacks.count + 1) * sizeof stack))
            continue;
        stack_list()[stacks.count++] = stack;
        exclusions_add(stack.whole);
    }
    return true;
}

/* Where the live part begins. If in doubt, all of it is live. */
static uintptr_t floor_of(const struct stack *stack)
{
    const struct thread *thread = stack->thread;
    if (!thread_is_mutator(thread) || thread->tid != stack->tid || thread->handlers)
        return stack->whole.start;
    uintptr_t floor = stack_map_live_part(thread).start;
    if (thread == atomic_load(&stacks.exiting))
        floor = stacks.at_exit.sp;
    return range_has(stack->whole, floor) ? floor : stack->whole.start;
}

bool live_stacks_close(void)
{
    const struct stack *const end = stack_list() + stacks.count;
    for (const struct stack *stack = stack_list(); stack < end; stack++)
        exclusions_lift((struct range){floor_of(stack), stack->whole.end});
    struct reader *reader = reader_begin();
    bool complete = true;
    for (const struct stack *stack = stack_list(); stack < end; stack++) {
        const struct range live = {align_down(floor_of(stack), PAGE_BYTES), stack->whole.end};
        complete &= roots_read_stack(reader, live);
    }
    reader_flush(reader);
    return complete;
}

void live_stacks_end_at_exit(void)
{
    if (unwind_to_caller_of((uintptr_t)symbol_next("exit"), &stacks.at_exit))
        atomic_store(&stacks.exiting, this_thread.record);
}
