/* The shims for makecontext, swapcontext and setcontext, which tell precise mode of a program's coroutines. */
#include "core/process/process.h"
#include "core/threads/registration.h"
#include "core/threads/stack_map.h"
#include "precise-api/stacks/fibers.h"
#include "preload/shims/shim.h"

#include <ucontext.h>

/* What glibc puts at the top of a new stack, beside the arguments: the link, a return address and padding. */
#define TOP_BYTES 32

/* The shim's arguments, as entry.S has saved them. */
struct makecontext_call {
    uintptr_t third, second, first, count;
    any_function function;
    ucontext_t *context;
    uintptr_t return_address, others[];
};

/* entry.S calls the first before it jumps to the function that this returns. */
any_function shim_before_makecontext(struct makecontext_call *call);
void shim_before_switch(const ucontext_t *target, const struct saved_registers *registers, uintptr_t sp);
void shim_after_context(const ucontext_t *link);
INTERNAL void context_entry(void);

static void note_context(struct thread *self, struct makecontext_call *call)
{
    ucontext_t *context = call->context;
    const struct range stack = range_of((uintptr_t)context->uc_stack.ss_sp, context->uc_stack.ss_size);
    const size_t count = (int)call->count > 0 ? (uint32_t)call->count : 0;
    const uintptr_t in_registers[] = {call->first, call->second, call->third};
    struct saved_registers arguments = {0};
    for (size_t i = 0; i < min_of(count, COUNT_OF(arguments.words)); i++)
        arguments.words[i] = i < COUNT_OF(in_registers) ? in_registers[i] : call->others[i - COUNT_OF(in_registers)];
    stack_map_note_context(self, stack);
    const size_t on_stack = excess(count, COUNT_OF(arguments.words));
    if (!fibers_note_context(stack, &arguments, TOP_BYTES + on_stack * sizeof(uintptr_t)))
        return;
    context->uc_mcontext.gregs[REG_R12] = (greg_t)call->function;
    context->uc_mcontext.gregs[REG_R13] = (greg_t)context->uc_link;
    call->function = context_entry;
}

any_function shim_before_makecontext(struct makecontext_call *call)
{
    struct thread *self = !this_thread.shared && process_has_heap() ? thread_enter() : NULL;
    if (self)
        note_context(self, call);
    return NEXT_AS(any_function, "makecontext");
}

static uintptr_t stack_pointer_of(const ucontext_t *context)
{
    return (uintptr_t)context->uc_mcontext.gregs[REG_RSP];
}

void shim_before_switch(const ucontext_t *target, const struct saved_registers *registers, uintptr_t sp)
{
    if (precise_has_started() && target)
        fibers_switch(stack_pointer_of(target), (struct departure){sp, registers, false});
}

/* With no link the process is about to exit, on this stack. */
void shim_after_context(const ucontext_t *link)
{
    if (link)
        fibers_switch(stack_pointer_of(link), (struct departure){(uintptr_t)__builtin_frame_address(0), NULL, true});
}
