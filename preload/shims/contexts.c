/* The shim for makecontext, whose stack may be a local array. */
#include "core/process/process.h"
#include "core/threads/registration.h"
#include "core/threads/stack_map.h"
#include "preload/shims/shim.h"

#include <ucontext.h>

/* Called by entry.S before it jumps to the function that this returns. */
any_function shim_before_makecontext(const ucontext_t *context);

any_function shim_before_makecontext(const ucontext_t *context)
{
    struct thread *self = !this_thread.shared && process_has_heap() ? thread_enter() : NULL;
    if (self)
        stack_map_note_context(self, range_of((uintptr_t)context->uc_stack.ss_sp, context->uc_stack.ss_size));
    return NEXT_AS(any_function, "makecontext");
}
