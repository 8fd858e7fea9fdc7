#include "preload/leaks/room.h"

#include "core/heap/client.h"
#include "core/os/task.h"
#include "core/signals/our_signal.h"
#include "core/threads/thread.h"

/* Several times what a walk takes, since a thread's `call_stack` includes its guard. */
#define AMPLE_ROOM (32 * KIB)

/* In leak_switch.S. Leaves the caller's registers on the stack that it came from. */
void call_on_stack(void *context, void (*work)(void *context), uintptr_t top);

/* A root: the stack pointer may be all that keeps a coroutine's stack in the heap. */
static __thread volatile uintptr_t stack_left;

static bool has_room(const struct thread *self, uintptr_t sp)
{
    return range_has(self->call_stack, sp) && sp - self->call_stack.start >= AMPLE_ROOM;
}

/* A handler may have frames on a signal stack, and the kernel would put the next signal's over them once the stack
 * pointer had left it. A client finds a running coroutine's frames only by the stack pointer. */
static bool may_switch(const struct thread *self, uintptr_t sp)
{
    return self->signal_stack.start && !range_has(self->signal_stack, sp) && !self->handlers && !this_thread.shared &&
           !current_client();
}

void call_with_room(void (*work)(void *context), void *context)
{
    const struct thread *self = this_thread.record;
    const uintptr_t sp = os_stack_pointer();
    if (!self || has_room(self, sp) || !may_switch(self, sp)) {
        work(context);
        return;
    }
    /* The program's handlers must not find themselves on our stack: one that switches coroutines would strand it. */
    const uint64_t mask = signal_mask(SIG_BLOCK, ~HANDSHAKE_SIGNAL_BIT);
    stack_left = sp;
    call_on_stack(context, work, self->signal_stack.end);
    stack_left = 0;
    signal_mask(SIG_SETMASK, mask);
}
