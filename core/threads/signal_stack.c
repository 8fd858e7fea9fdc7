#include "core/threads/signal_stack.h"

#include "core/os/self.h"
#include "core/os/task.h"
#include "core/signals/our_signal.h"
#include "core/threads/stack_map.h"

#include <unwind.h>

/* A handler stays on our signal stack unless the program's has this much room, for our frames and its, beyond the
 * kernel's frame. That is measured, since it grows from 1 KiB to 12 when a thread first uses AMX. */
#define LEAST_ROOM (5 * KIB / 2)
/* SS_AUTODISARM, which glibc's headers lack: the thread has no signal stack while a handler runs. */
#define DISARMS_ITSELF INT32_MIN

/* In signal_stack_entry.S: calls the handler from a frame whose personality routine is signal_stack_unwinding. */
void signal_stack_call_watched(int number, siginfo_t *info, ucontext_t *context, handler_function handler);
_Unwind_Reason_Code signal_stack_unwinding(int version, _Unwind_Action actions);

/* A handler's stay on a signal stack that the kernel has and that is not ours. */
struct stay {
    struct range stack; /* empty if there is none */
    bool lent;          /* false if the program gave the kernel this stack behind our back */
    bool blocked;       /* it is we who have blocked our signal */
};

static __thread struct {
    stack_t pretended; /* all zeros if the program has none */
    struct stay stay;
} own;

static struct range range_of_stack(stack_t stack)
{
    return range_of((uintptr_t)stack.ss_sp, stack.ss_size);
}

/* A task that shares the thread's storage may read `own` if the kernel has this stack for it, but changes nothing. */
static struct range our_stack(void)
{
    return this_thread.record ? this_thread.record->signal_stack : (struct range){0, 0};
}

static bool is_ours(stack_t stack)
{
    return stack.ss_sp && (uintptr_t)stack.ss_sp == our_stack().start;
}

static stack_t our_description(void)
{
    return (stack_t){.ss_sp = (void *)our_stack().start, .ss_size = range_bytes(our_stack())};
}

void signal_stack_pretend(const stack_t *given)
{
    if (!our_stack().start || this_thread.shared)
        return;
    const stack_t ours = our_description();
    own.pretended = given->ss_flags & SS_DISABLE ? (stack_t){0} : *given;
    own.pretended.ss_flags &= DISARMS_ITSELF;
    stack_map_note_signal_stack(this_thread.record, range_of_stack(own.pretended));
    /* The kernel refuses if the caller's frame lies in the new stack, which then stays. */
    kernel_call(SYS_sigaltstack, &ours, NULL);
}

void signal_stack_disguise(stack_t *reported)
{
    if (!is_ours(*reported))
        return;
    const bool on_it = reported->ss_flags & SS_ONSTACK ||
                       range_has(range_of_stack(own.pretended), (uintptr_t)__builtin_frame_address(0));
    *reported = own.pretended;
    reported->ss_flags |= !own.pretended.ss_size ? SS_DISABLE : on_it ? SS_ONSTACK : 0;
}

/* With SA_ONSTACK and no signal stack of the program's, a handler is owed the thread's stack, which is far larger than
 * ours. A coroutine's stack is not, and a runtime that has those may have adopted our signal stack. */
uintptr_t signal_stack_place_owed(struct range frame, uintptr_t sp)
{
    if (!range_has(our_stack(), frame.start) || range_has(our_stack(), sp))
        return 0;
    const struct range pretended = range_of_stack(own.pretended);
    if (!range_bytes(pretended))
        return range_has(this_thread.record->call_stack, sp) ? sp - RED_ZONE : 0;
    const uintptr_t place = range_has(pretended, sp) ? sp - RED_ZONE : pretended.end;
    return excess(place, pretended.start) >= range_bytes(frame) + LEAST_ROOM ? place : 0;
}

/* Leaves all signals blocked, and returns the mask as it was. The kernel changes no signal stack that the stack pointer
 * is in, so that is zero for the length of the call. */
static uint64_t take_back(void)
{
    const uint64_t mask = signal_mask(SIG_SETMASK, UINT64_MAX);
    const stack_t ours = our_description();
    long number = SYS_sigaltstack;
    __asm__ volatile("mov %%rsp, %%rdx; xor %%esp, %%esp; syscall; mov %%rdx, %%rsp"
                     : "+a"(number)
                     : "D"(&ours), "S"(0L)
                     : "rcx", "rdx", "r11", "cc", "memory");
    return mask;
}

/* For a handler that will not return, so that the kernel puts back neither the mask nor the signal stack. */
static void abandon_stay(void)
{
    const struct stay stay = own.stay;
    own.stay = (struct stay){0};
    if (stay.lent)
        signal_mask(SIG_SETMASK, take_back() & ~(stay.blocked ? HANDSHAKE_SIGNAL_BIT : 0));
    else if (stay.blocked)
        signal_mask(SIG_UNBLOCK, HANDSHAKE_SIGNAL_BIT);
}

static void run_guarded(int number, siginfo_t *info, ucontext_t *context, handler_function handler, bool lend)
{
    const bool blocked = !(signal_mask(SIG_BLOCK, HANDSHAKE_SIGNAL_BIT) & HANDSHAKE_SIGNAL_BIT);
    if (this_thread.shared || (!blocked && !lend)) {
        handler(number, info, context);
        return;
    }
    const struct stay outer = own.stay;
    own.stay = (struct stay){range_of_stack(context->uc_stack), lend || outer.lent, blocked};
    if (lend)
        kernel_call(SYS_sigaltstack, &context->uc_stack, NULL);
    signal_stack_call_watched(number, info, context, handler);
    if (lend)
        take_back();
    own.stay = outer;
}

/* The kernel undoes a handler's changes to the signal stack as it returns, so the same goes for the pretended one. */
static void run_pretending(int number, siginfo_t *info, ucontext_t *context, handler_function handler)
{
    const stack_t ours = context->uc_stack, pretended = own.pretended;
    const bool on_it = range_has(range_of_stack(pretended), (uintptr_t)context);
    const bool disarms = pretended.ss_flags & DISARMS_ITSELF;
    if (on_it)
        context->uc_stack = pretended;
    if (disarms)
        own.pretended = (stack_t){0};
    if (on_it && !disarms && !self_is_sandboxed())
        run_guarded(number, info, context, handler, true);
    else
        handler(number, info, context);
    own.pretended = pretended;
    context->uc_stack = ours;
}

/* A sandbox may kill for the system calls that guard a stack. */
void signal_stack_run(int number, siginfo_t *info, ucontext_t *context, handler_function handler)
{
    const struct range stack = range_of_stack(context->uc_stack);
    const bool has_ours = is_ours(context->uc_stack);
    if (has_ours && !this_thread.shared) {
        run_pretending(number, info, context, handler);
    } else if (!has_ours && range_has(stack, (uintptr_t)context) && !self_is_sandboxed()) {
        if (this_thread.record && !this_thread.shared)
            stack_map_note_signal_stack(this_thread.record, stack);
        run_guarded(number, info, context, handler, false);
    } else {
        handler(number, info, context);
    }
}

struct range signal_stack_around(uintptr_t sp)
{
    if (range_has(own.stay.stack, sp))
        return own.stay.stack;
    return range_has(range_of_stack(own.pretended), sp) ? range_of_stack(own.pretended) : (struct range){0, 0};
}

void signal_stack_before_jump(uintptr_t target)
{
    if (unlikely(own.stay.stack.end) && !this_thread.shared && !range_has(own.stay.stack, target))
        abandon_stay();
}

_Unwind_Reason_Code signal_stack_unwinding(int version, _Unwind_Action actions)
{
    (void)version;
    if (actions & _UA_CLEANUP_PHASE && !this_thread.shared)
        abandon_stay();
    return _URC_CONTINUE_UNWIND;
}
