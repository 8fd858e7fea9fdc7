#include "core/threads/stack_map.h"

#include "core/os/vetting.h"

#include <sys/resource.h>
#include <sys/uio.h>

extern void *__libc_stack_end;

/* The kernel keeps other mappings at least this far below the first stack, whatever the limit. */
#define LEAST_STACK_GAP (120 * MIB)
#define GENERAL_REGISTERS 16
/* The end of a stack that the program made is taken to be the first unreadable page, or this far. */
#define FARTHEST_END (8 * MIB)
#define COPY_BYTES ((size_t)2048)
/* Where the kernel notes, in an FXSAVE area, that more state follows and how long it all is. */
#define XSAVE_NOTE_OFFSET 464
#define XSAVE_MAGIC 0x46505853u

struct position {
    uintptr_t sp;
    const ucontext_t *context; /* NULL unless the thread is in our signal handler */
};

struct range stack_map_first_thread(void)
{
    struct rlimit limit = {0};
    kernel_call(SYS_getrlimit, RLIMIT_STACK, &limit);
    const uintptr_t top = (uintptr_t)__libc_stack_end;
    return (struct range){top - clamp(limit.rlim_cur, LEAST_STACK_GAP, top / 8), top};
}

static void widen(struct range *hull, struct range stack, const struct thread *self)
{
    if (!ranges_overlap(stack, self->call_stack))
        return;
    hull->start = hull->end ? min_of(hull->start, stack.start) : stack.start;
    hull->end = max_of(hull->end, stack.end);
}

void stack_map_note_signal_stack(struct thread *self, struct range stack)
{
    widen(&self->inner.all, stack, self);
}

void stack_map_note_context(struct thread *self, struct range stack)
{
    widen(&self->inner.all, stack, self);
    widen(&self->inner.contexts, stack, self);
}

/* Is `sp` in the thread's own stack, with nothing live below it? */
static bool is_deepest(const struct thread *thread, uintptr_t sp)
{
    return range_has(thread->call_stack, sp) && !range_has(thread->inner.all, sp);
}

static struct position position_of(const struct thread *thread)
{
    const uintptr_t sp = load_relaxed(&thread->sp);
    return (struct position){sp, sp == load_relaxed(&thread->context) ? (const ucontext_t *)sp : NULL};
}

static struct range above(uintptr_t interrupted, struct range stack)
{
    return range_clip((struct range){interrupted - RED_ZONE, stack.end}, stack);
}

static struct range live_part(const struct thread *thread, struct position position)
{
    const struct range stack = thread->call_stack;
    if (position.context && (range_has(stack, position.sp) || range_has(thread->signal_stack, position.sp))) {
        const uintptr_t interrupted = (uintptr_t)position.context->uc_mcontext.gregs[REG_RSP];
        if (range_has(stack, interrupted))
            return is_deepest(thread, interrupted) ? above(interrupted, stack) : (struct range){0, 0};
    }
    return is_deepest(thread, position.sp) ? (struct range){position.sp, stack.end} : (struct range){0, 0};
}

struct range stack_map_live_part(const struct thread *thread)
{
    return live_part(thread, position_of(thread));
}

static bool copy_safely(uintptr_t address, void *buffer, size_t bytes)
{
    const struct iovec to = {buffer, bytes}, from = {(void *)address, bytes};
    const long copied = kernel_try(SYS_process_vm_readv, os_tid(), &to, 1, &from, 1);
    if (copied >= 0 || copied == -EFAULT)
        return copied == (long)bytes;
    /* That call is refused. This one reads its argument before it objects to the operation. */
    if (!address || kernel_call(SYS_rt_sigprocmask, -1, address, NULL, sizeof(uint64_t)) == -EFAULT)
        return false;
    __builtin_memcpy(buffer, (const void *)address, bytes);
    return true;
}

/* `piece` lies within one COPY_BYTES. */
static bool visit_copy(struct range piece, struct range_visitor *visitor)
{
    uintptr_t buffer[COPY_BYTES / sizeof(uintptr_t)];
    if (!copy_safely(piece.start, buffer, range_bytes(piece)))
        return false;
    visitor->visit(visitor, range_of((uintptr_t)buffer, range_bytes(piece)));
    return true;
}

/* The end of the stack that `sp` is in, or 0 if that is unknown. */
static uintptr_t known_end(const struct thread *thread, uintptr_t sp)
{
    const struct cell cell = cell_at(sp);
    if (cell.span)
        return cell_range(cell).end;
    if (range_has(thread->signal_stack, sp))
        return thread->signal_stack.end;
    const bool on_own =
        thread->call_stack.start ? sp >= thread->call_stack.start : thread->stack_top - sp < FARTHEST_END;
    return on_own && sp < thread->stack_top ? thread->stack_top : 0;
}

static void visit_upwards(const struct thread *thread, uintptr_t sp, struct range_visitor *visitor)
{
    const uintptr_t known = known_end(thread, sp), end = known ? known : sp + FARTHEST_END;
    for (uintptr_t at = align_down(sp, sizeof at), next; at < end; at = next) {
        next = min_of(align_up(at + 1, COPY_BYTES), end);
        if (!visit_copy((struct range){at, next}, visitor) && !known)
            return;
    }
}

bool stack_map_visit_downwards(struct range stack, struct range_visitor *visitor)
{
    for (uintptr_t at = stack.end, next; at > stack.start; at = next) {
        next = max_of(align_down(at - 1, COPY_BYTES), stack.start);
        if (!visit_copy((struct range){next, at}, visitor))
            return at != stack.end;
    }
    return true;
}

static void visit_registers(const ucontext_t *context, struct range bounds, struct range_visitor *visitor)
{
    visitor->visit(visitor, range_of((uintptr_t)context->uc_mcontext.gregs, GENERAL_REGISTERS * sizeof(greg_t)));
    const uintptr_t vectors = (uintptr_t)context->uc_mcontext.fpregs;
    if (!range_has(bounds, vectors) || bounds.end - vectors < sizeof *context->uc_mcontext.fpregs)
        return;
    const uint32_t *note = (const uint32_t *)(vectors + XSAVE_NOTE_OFFSET);
    const size_t bytes = note[0] == XSAVE_MAGIC ? note[1] : sizeof *context->uc_mcontext.fpregs;
    visitor->visit(visitor, range_clip(range_of(vectors, bytes), bounds));
}

uintptr_t stack_map_visit_position(const struct thread *thread, struct range_visitor *visitor)
{
    const struct position position = position_of(thread);
    if (!position.context || !range_has(thread->signal_stack, position.sp))
        return position.sp;
    if (visitor)
        visit_registers(position.context, thread->signal_stack, visitor);
    return (uintptr_t)position.context->uc_mcontext.gregs[REG_RSP] - RED_ZONE;
}

struct range stack_map_visit(const struct thread *thread, struct range_visitor *visitor)
{
    const struct position position = position_of(thread);
    const struct range live = live_part(thread, position), own = thread->call_stack;
    if (range_bytes(live)) {
        if (position.context && !range_has(live, position.sp))
            visit_registers(position.context, range_has(own, position.sp) ? own : thread->signal_stack, visitor);
        return live;
    }
    visit_upwards(thread, position.sp, visitor);
    uintptr_t interrupted = 0;
    if (position.context &&
        copy_safely((uintptr_t)&position.context->uc_mcontext.gregs[REG_RSP], &interrupted, sizeof interrupted)) {
        if (is_deepest(thread, interrupted))
            return above(interrupted, own);
        visit_upwards(thread, interrupted - RED_ZONE, visitor);
    }
    stack_map_visit_downwards(own, visitor);
    return live;
}
