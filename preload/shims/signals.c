/* Shims for the program's signal handlers and signal stacks.
 *
 * A handler may interrupt a dormant thread, so each runs behind a trampoline that wakes the thread first. Our own
 * signal needs no hiding: see HANDSHAKE_SIGNAL. */
#include "core/os/task.h"
#include "core/signals/our_signal.h"
#include "core/threads/collector_thread.h"
#include "core/threads/handshake.h"
#include "core/threads/signal_stack.h"
#include "core/threads/summons.h"
#include "core/trace/kernel_roots.h"
#include "preload/shims/kinds.h"

#include <signal.h>
#include <string.h>

#define XSAVE_ALIGNMENT 64

/* In signals_entry.S: what the kernel has in place of the program's handlers. It moves the stack pointer and its
 * arguments by what the first of these returns, and then jumps to the second. */
INTERNAL void shim_trampoline(int number, siginfo_t *info, void *context);
uintptr_t shim_place_signal_frame(ucontext_t *context);
void shim_run_handler(int number, siginfo_t *info, void *context);

static _Atomic handler_function handlers[NSIG];
/* Often a block to which the program keeps no pointer. */
static __thread void *volatile programs_stack;
/* The thread is in the next definition of a function that sets a handler. If that is another library's, it may call a
 * second of our shims with a handler that is wrapped already, or with a wrapper of its own round ours. */
static __thread volatile bool setting_handler;

void shim_run_handler(int number, siginfo_t *info, void *context)
{
    restart_break(context);
    const struct interruption interruption = thread_begin_handler();
    const bool was_setting = setting_handler && !this_thread.shared;
    if (was_setting)
        setting_handler = false;
    signal_stack_run(number, info, context, atomic_load(&handlers[number]));
    if (was_setting)
        setting_handler = true;
    thread_end_handler(interruption);
}

/* Moves a frame that ends at `end` from our signal stack to the one that it is owed. Returns how far, which may be 0.
 */
static uintptr_t move_frame(ucontext_t *context, uintptr_t end)
{
    greg_t *const registers = context->uc_mcontext.gregs;
    /* The kernel's frame starts with a return address. */
    const uintptr_t frame = (uintptr_t)context - sizeof(void *);
    /* Signals that come together are stacked before any handler starts, and those beneath must move first. */
    if (registers[REG_RIP] == (greg_t)shim_trampoline) {
        const uintptr_t beneath = (uintptr_t)registers[REG_RSP];
        const greg_t shift = (greg_t)move_frame((ucontext_t *)registers[REG_RDX], end);
        registers[REG_RSP] += shift;
        registers[REG_RSI] += shift;
        registers[REG_RDX] += shift;
        end = shift ? beneath : end;
    }
    const uintptr_t place = signal_stack_place_owed((struct range){frame, end}, (uintptr_t)registers[REG_RSP]);
    if (!place)
        return 0;
    const uintptr_t shift = align_down(place - end, XSAVE_ALIGNMENT);
    context->uc_mcontext.fpregs = (fpregset_t)((uintptr_t)context->uc_mcontext.fpregs + shift);
    memcpy((void *)(frame + shift), (const void *)frame, end - frame);
    return shift;
}

uintptr_t shim_place_signal_frame(ucontext_t *context)
{
    const struct thread *self = this_thread.record;
    return self ? move_frame(context, self->signal_stack.end) : 0;
}

/* Puts the trampoline in place of `*handler`, if that is a function, and returns the function that it stood for. */
static handler_function wrap(int number, handler_function *handler)
{
    if (number <= 0 || number >= NSIG || setting_handler)
        return shim_trampoline;
    const uintptr_t value = (uintptr_t)*handler;
    const bool is_function = value > (uintptr_t)SIG_HOLD && value != (uintptr_t)SIG_ERR && *handler != shim_trampoline;
    /* A child of vfork has handlers of its own, but our table is its parent's. */
    if (!is_function || this_thread.vforked || number == HANDSHAKE_SIGNAL || number == CANCEL_SIGNAL)
        return atomic_load(&handlers[number]);
    const handler_function before = atomic_exchange(&handlers[number], *handler);
    *handler = shim_trampoline;
    return before;
}

/* Makes the call with `wrapped` as its second argument. */
static long call_wrapped(const struct shimmed_call *call, long wrapped)
{
    const bool outermost = !setting_handler && !this_thread.shared;
    if (outermost)
        setting_handler = true;
    const long result = call->function(call->argument[0], wrapped, call->argument[2], call->argument[3], 0, 0);
    if (outermost)
        setting_handler = false;
    return result;
}

static long set_action(const struct shimmed_call *call)
{
    const struct sigaction *action = (const struct sigaction *)call->argument[1];
    struct sigaction *old = (struct sigaction *)call->argument[2];
    struct sigaction wrapped = action ? *action : (struct sigaction){0};
    const handler_function before = wrap((int)call->argument[0], &wrapped.sa_sigaction);
    const long result = call_wrapped(call, action ? (long)&wrapped : 0);
    if ((int)result == 0 && old && old->sa_sigaction == shim_trampoline)
        old->sa_sigaction = before;
    return result;
}

/* Each goes on to the next definition of its own name, since a wrapper of either may be written with the other. */
WORD_SHIM(sigaction)
{
    return set_action(THIS_CALL(sigaction));
}

WORD_SHIM(__sigaction)
{
    return set_action(THIS_CALL(__sigaction));
}

long shim_kind_sets_action(const struct shimmed_call *call)
{
    const int number = (int)call->argument[0];
    const struct kernel_action *action = (const struct kernel_action *)call->argument[1];
    struct kernel_action *old = (struct kernel_action *)call->argument[2];
    struct kernel_action wrapped = action ? *action : (struct kernel_action){0};
    if (number == HANDSHAKE_SIGNAL && call->argument[3] == sizeof wrapped.mask && !this_thread.vforked &&
        handshake_share_signal(action ? &wrapped : NULL, old))
        return 0;
    const handler_function before = wrap(number, &wrapped.handler);
    const long result = call_wrapped(call, action ? (long)&wrapped : 0);
    if (result == 0 && old && old->handler == shim_trampoline)
        old->handler = before;
    return result;
}

static long set_handler(const struct shimmed_call *call)
{
    handler_function handler = (handler_function)call->argument[1];
    const handler_function before = wrap((int)call->argument[0], &handler);
    const long old = call_wrapped(call, (long)handler);
    return (handler_function)old == shim_trampoline ? (long)before : old;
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

/* Whoever sends our signal means every task in /proc to change its privileges, as libpsx does, and waits until each has
 * answered or gone. Ours go, and the next ones are started by a thread that has changed. */
static long send_to_task(const struct shimmed_call *call, int number)
{
    if (number == HANDSHAKE_SIGNAL && !this_thread.vforked)
        collector_dismiss();
    return call_awake(call);
}

long shim_kind_signals_task(const struct shimmed_call *call)
{
    return send_to_task(call, (int)call->argument[1]);
}

long shim_kind_signals_thread(const struct shimmed_call *call)
{
    return send_to_task(call, (int)call->argument[2]);
}

/* A pthread_t is the address of the thread's control block. */
long shim_kind_cancels(const struct shimmed_call *call)
{
    const long error = call_awake(call);
    summons_after_cancel((uintptr_t)call->argument[0]);
    return error;
}
