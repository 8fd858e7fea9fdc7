/* Shims for the program's signal handlers and signal stacks.
 *
 * A handler may interrupt a dormant thread, so each runs behind a trampoline that wakes the thread first. Our own
 * signal needs no hiding: see HANDSHAKE_SIGNAL. */
#include "core/kernel_roots.h"
#include "core/os/task.h"
#include "preload/shim.h"

#include <signal.h>
#include <string.h>

/* A smaller signal stack might not hold the kernel's frame and our handler, so ours stays in its place. */
#define SMALLEST_USABLE_STACK (6 * KIB)
#define RED_ZONE_BYTES 128
#define XSAVE_ALIGNMENT 64

/* x86-64 passes all three arguments whether or not SA_SIGINFO is set. */
typedef void (*handler_function)(int, siginfo_t *, void *);

/* In entry.S: starts `handler` as the kernel would have, had it put its frame where `context` is. */
_Noreturn void shim_enter_signal_frame(int number, siginfo_t *info, ucontext_t *context, handler_function handler);

static _Atomic handler_function handlers[NSIG];
static __thread stack_t pretended_stack;
/* Often a block to which the program keeps no pointer. */
static __thread void *volatile programs_stack;

static void run_handler(int number, siginfo_t *info, void *context)
{
    restart_disown(context);
    const struct interruption interruption = thread_begin_handler();
    atomic_load (&handlers[number])(number, info, context);
    thread_end_handler(interruption);
}

static struct range pretended_range(void)
{
    return range_of((uintptr_t)pretended_stack.ss_sp, pretended_stack.ss_size);
}

/* Where a frame that the kernel has put on our signal stack would have ended without it; 0 to leave it there.
 *
 * With SA_ONSTACK and no signal stack of the program's, a handler is owed the thread's stack, which is far larger than
 * ours. A coroutine's stack is not, and a runtime that has those may have adopted our signal stack. */
static uintptr_t place_owed(const struct thread *self, uintptr_t frame, uintptr_t sp)
{
    if (!self || this_thread.shared || !range_has(self->signal_stack, frame) || range_has(self->signal_stack, sp))
        return 0;
    if (pretended_stack.ss_size >= SMALLEST_USABLE_STACK)
        return range_has(pretended_range(), sp) ? sp - RED_ZONE_BYTES : pretended_range().end;
    return !pretended_stack.ss_size && range_has(self->call_stack, sp) ? sp - RED_ZONE_BYTES : 0;
}

static void trampoline(int number, siginfo_t *info, void *context)
{
    const struct thread *self = this_thread.record;
    /* The kernel's frame starts with a return address, and ends with the stack. */
    const uintptr_t frame = (uintptr_t)context - sizeof(void *);
    const uintptr_t sp = (uintptr_t)((const ucontext_t *)context)->uc_mcontext.gregs[REG_RSP];
    const uintptr_t place = place_owed(self, frame, sp);
    if (!place) {
        run_handler(number, info, context);
        return;
    }
    const uintptr_t shift = align_down(place - self->signal_stack.end, XSAVE_ALIGNMENT);
    memcpy((void *)(frame + shift), (const void *)frame, self->signal_stack.end - frame);
    ucontext_t *moved = (ucontext_t *)((uintptr_t)context + shift);
    moved->uc_mcontext.fpregs = (fpregset_t)((uintptr_t)moved->uc_mcontext.fpregs + shift);
    shim_enter_signal_frame(number, (siginfo_t *)((uintptr_t)info + shift), moved, run_handler);
}

/* Puts the trampoline in place of `*handler`, if that is a function, and returns the function that it stood for. */
static handler_function wrap(int number, handler_function *handler)
{
    if (number <= 0 || number >= NSIG)
        return NULL;
    const uintptr_t value = (uintptr_t)*handler;
    const bool is_function = value > (uintptr_t)SIG_HOLD && value != (uintptr_t)SIG_ERR && *handler != trampoline;
    /* A child of vfork has handlers of its own, but our table is its parent's. */
    if (!is_function || this_thread.vforked || number == HANDSHAKE_SIGNAL || number == HANDSHAKE_SIGNAL - 1)
        return atomic_load(&handlers[number]);
    const handler_function before = atomic_exchange(&handlers[number], *handler);
    *handler = trampoline;
    return before;
}

/* A signal stack is sized for the program's handler alone, so ours must not come on top of it. */
static void keep_us_off_signal_stack(unsigned long flags, void *mask, bool keep_off)
{
    uint64_t bits;
    memcpy(&bits, mask, sizeof bits);
    if (flags & SA_ONSTACK)
        bits = keep_off ? bits | HANDSHAKE_SIGNAL_BIT : bits & ~HANDSHAKE_SIGNAL_BIT;
    memcpy(mask, &bits, sizeof bits);
}

EXPORT int sigaction(int number, const struct sigaction *action, struct sigaction *old)
{
    struct sigaction wrapped = action ? *action : (struct sigaction){0};
    const handler_function before = wrap(number, &wrapped.sa_sigaction);
    keep_us_off_signal_stack((unsigned)wrapped.sa_flags, &wrapped.sa_mask, true);
    const int result = NEXT(sigaction)(number, action ? &wrapped : NULL, old);
    if (result == 0 && old) {
        keep_us_off_signal_stack((unsigned)old->sa_flags, &old->sa_mask, false);
        if (old->sa_sigaction == trampoline)
            old->sa_sigaction = before;
    }
    return result;
}

EXPORT int shim_internal_sigaction(int number, const struct sigaction *action,
                                   struct sigaction *old) __asm__("__sigaction");
int shim_internal_sigaction(int number, const struct sigaction *action, struct sigaction *old)
{
    return sigaction(number, action, old);
}

long shim_kind_sets_action(const struct shimmed_call *call)
{
    const struct kernel_action *action = (const struct kernel_action *)call->argument[1];
    struct kernel_action *old = (struct kernel_action *)call->argument[2];
    struct kernel_action wrapped = action ? *action : (struct kernel_action){0};
    const handler_function before = wrap((int)call->argument[0], &wrapped.handler);
    const long result =
        call->function(call->argument[0], action ? (long)&wrapped : 0, (long)old, call->argument[3], 0, 0);
    if (result == 0 && old && old->handler == trampoline)
        old->handler = before;
    return result;
}

static long set_handler(const struct shimmed_call *call)
{
    handler_function handler = (handler_function)call->argument[1];
    const handler_function before = wrap((int)call->argument[0], &handler);
    const long old = call->function(call->argument[0], (long)handler, 0, 0, 0, 0);
    return (handler_function)old == trampoline ? (long)before : old;
}

#define HANDLER_SHIM(name)                   \
    WORD_SHIM(name)                          \
    {                                        \
        return set_handler(THIS_CALL(name)); \
    }
HANDLER_SHIM(signal)
HANDLER_SHIM(bsd_signal)
HANDLER_SHIM(ssignal)
HANDLER_SHIM(sysv_signal)
HANDLER_SHIM(__sysv_signal)
HANDLER_SHIM(sigset)

/* To the program, a thread that has our signal stack has none. */
long shim_kind_sets_signal_stack(const struct shimmed_call *call)
{
    const struct thread *self = this_thread.record;
    const stack_t *wanted = (const stack_t *)call->argument[0];
    const stack_t given = wanted ? *wanted : (stack_t){0};
    stack_t *old = (stack_t *)call->argument[1];
    const long result = call_awake(call);
    if ((int)result != 0)
        return result;
    if (wanted && !this_thread.shared)
        programs_stack = given.ss_sp;
    else if (wanted && !this_thread.vforked)
        kernel_roots_pin((uintptr_t)given.ss_sp);
    if (!self || this_thread.shared || !self->signal_stack.start)
        return result;
    if (old && (uintptr_t)old->ss_sp == self->signal_stack.start) {
        const int running_on_it =
            range_has(pretended_range(), (uintptr_t)&given) ? SS_ONSTACK : old->ss_flags & SS_ONSTACK;
        *old = pretended_stack.ss_size ? pretended_stack : (stack_t){.ss_flags = SS_DISABLE};
        old->ss_flags |= pretended_stack.ss_size ? running_on_it : 0;
    }
    /* A local array may have gone out of scope since, unnoticed by a program that gets no signal. */
    const bool is_local = range_has(self->call_stack, (uintptr_t)given.ss_sp);
    if (wanted && (given.ss_flags & SS_DISABLE || given.ss_size < SMALLEST_USABLE_STACK || is_local)) {
        pretended_stack = given.ss_flags & SS_DISABLE ? (stack_t){0} : given;
        const stack_t ours = {.ss_sp = (void *)self->signal_stack.start, .ss_size = range_bytes(self->signal_stack)};
        kernel_call(SYS_sigaltstack, &ours, NULL);
    }
    return result;
}
