#include "compat/libgc/collector/stacks.h"

#include "core/os/mappings.h"
#include "core/threads/thread.h"

/* Zero if it cannot be told: a handler on an alternate stack does not show which stack it has interrupted. */
static uintptr_t program_sp(const struct thread *thread)
{
    const uintptr_t sp = atomic_load(&thread->sp), context = atomic_load(&thread->context);
    if (thread->handlers)
        return range_has(thread->call_stack, sp) ? sp : 0;
    if (range_has(thread->signal_stack, context))
        return (uintptr_t)((const ucontext_t *)context)->uc_mcontext.gregs[REG_RSP];
    return range_has(thread->call_stack, sp) || (!context && !range_has(thread->signal_stack, sp)) ? sp : 0;
}

/* A stack may consist of several mappings, but has no hole and no guard page inside. */
static uintptr_t end_of_readable(uintptr_t sp)
{
    uintptr_t end = sp;
    FOR_EACH_MAPPING(mapping)
        if (mapping->readable && range_has(mapping->range, end))
            end = mapping->range.end;
    return end == sp ? UINTPTR_MAX : end;
}

/* Empty if the thread is on its own stack. */
static struct range frames_elsewhere(const struct thread *thread)
{
    const uintptr_t sp = program_sp(thread);
    if (range_has(thread->call_stack, sp))
        return (struct range){0, 0};
    if (!sp)
        return (struct range){0, UINTPTR_MAX};
    const struct cell cell = cell_at(sp);
    return (struct range){excess(sp, RED_ZONE), cell.span ? cell_range(cell).end : end_of_readable(sp)};
}

bool gc_stacks_overlap(struct range range)
{
    FOR_EACH_THREAD(thread)
        if (thread_is_mutator(thread) && ranges_overlap(range, thread->call_stack))
            return true;
    return false;
}

void gc_stacks_visit_frames(struct range range, void (*visit)(struct range frames))
{
    FOR_EACH_THREAD(thread)
        if (thread_is_mutator(thread))
            visit(range_clip(range, frames_elsewhere(thread)));
}
