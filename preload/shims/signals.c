/* Shims for the program's signal handlers and signal stacks.
 *
 * A handler may interrupt a dormant thread, so each runs behind a trampoline that wakes the thread first. Our own
 * signal needs no hiding: see HANDSHAKE_SIGNAL. */
#include "core/os/task.h"
#include "core/threads/our_signal.h"
#include "core/threads/signal_stack.h"
#include "core/trace/kernel_roots.h"
#include "preload/shims/kinds.h"

#include <signal.h>
#include <string.h>

#define XSAVE_ALIGNMENT 64

/* In entry.S: starts `handler` as the kernel would have, had it put its frame where `context` is. */
_Noreturn void shim_enter_signal_frame(int number, siginfo_t *info, ucontext_t *context, handler_function handler);

static _Atomic handler_function handlers[NSIG];
/* Often a block to which the program keeps no pointer. */
static __thread void *volatile programs_stack;

static void run_handler(int number, siginfo_t *info, void *context)
{
    restart_disown(context);
    const struct interruption interruption = thread_begin_handler();
    signal_stack_run(number, info, context, atomic_load(&handlers[number]));
    thread_end_handler(interruption);
}

static void trampoline(int number, siginfo_t *info, void *context);

/* Moves a frame that ends at `end` from our signal stack to the one that it is owed. Returns how far, which may be 0.
 */
static uintptr_t move_frame(ucontext_t *context, uintptr_t end)
{
    greg_t *const registers = context->uc_mcontext.gregs;
    /* The kernel's frame starts with a return address. */
    const uintptr_t frame = (uintptr_t)context - sizeof(void *);
    /* Signals that come together are stacked before any handler starts, and those beneath must move first. */
    if (registers[REG_RIP] == (greg_t)trampoline) {
        const uintptr_t beneath = (uintptr_t)registers[REG_RSP];
        const greg_t shift = (greg_t)move_frame((ucontext_t *)registers[REG_RDX], end);
        registers[REG_RSP] += shift;
        registers[REG_RSI] += shift;
        registers[REG_RDX] += shift;
        end = shift ? beneath : end;
    }
    const uintptr_t place = signal_stack_place_owed(frame, (uintptr_t)registers[REG_RSP]);
    if (!place)
        return 0;
    const uintptr_t shift = align_down(place - end, XSAVE_ALIGNMENT);
    context->uc_mcontext.fpregs = (fpregset_t)((uintptr_t)context->uc_mcontext.fpregs + shift);
    memcpy((void *)(frame + shift), (const void *)frame, end - frame);
    return shift;
}

static void trampoline(int number, siginfo_t *info, void *context)
{
    const struct thread *self = this_thread.record;
    const uintptr_t shift = self ? move_frame(context, self->signal_stack.end) : 0;
    if (shift)
        shim_enter_signal_frame(number, (siginfo_t *)((uintptr_t)info + shift),
                                (ucontext_t *)((uintptr_t)context + shift), run_handler);
    run_handler(number, info, context);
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

EXPORT int sigaction(int number, const struct sigaction *action, struct sigaction *old)
{
    struct sigaction wrapped = action ? *action : (struct sigaction){0};
    const handler_function before = wrap(number, &wrapped.sa_sigaction);
    const int result = NEXT(sigaction)(number, action ? &wrapped : NULL, old);
    if (result == 0 && old && old->sa_sigaction == trampoline)
        old->sa_sigaction = before;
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

long shim_kind_sets_signal_stack(const struct shimmed_call *call)
{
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
    if (old)
        signal_stack_disguise(old);
    if (wanted)
        signal_stack_pretend(&given);
    return result;
}
