#include "core/threads/our_signal.h"

#include "core/os/kernel.h"
#include "core/os/task.h"

#define RESTORER_FLAG 0x04000000
/* Tells our signals from any other. */
#define SIGNAL_MARK 0x72746763

/* In our_signal_entry.S. */
void signal_return(void);

static struct {
    _Atomic handshake_handler ours;
    void (*_Atomic glibcs)(int, siginfo_t *, void *);
} handlers;

static void on_signal(int number, siginfo_t *info, void *context)
{
    void (*const other)(int, siginfo_t *, void *) = atomic_load(&handlers.glibcs);
    if (info->si_code == SI_TIMER && info->si_timerid == SIGNAL_MARK)
        atomic_load (&handlers.ours)((uint32_t)info->si_value.sival_int, context);
    else if (other)
        other(number, info, context);
}

static void chain_to(const struct kernel_action *old)
{
    if (action_has_handler(old) && old->handler != on_signal)
        atomic_store(&handlers.glibcs, old->handler);
}

bool signal_claim(handshake_handler handler)
{
    struct kernel_action old = {0};
    kernel_call(SYS_rt_sigaction, HANDSHAKE_SIGNAL, NULL, &old, sizeof old.mask);
    if (old.handler == on_signal)
        return false;
    chain_to(&old);
    atomic_store(&handlers.ours, handler);
    const struct kernel_action action = {on_signal, SA_SIGINFO | SA_RESTART | SA_ONSTACK | RESTORER_FLAG, signal_return,
                                         UINT64_MAX};
    kernel_call(SYS_rt_sigaction, HANDSHAKE_SIGNAL, &action, &old, sizeof old.mask);
    chain_to(&old);
    return true;
}

int signal_send(pid_t tid, uint32_t value)
{
    /* Sent as a timer's, because execve drops those. Any other would survive it and kill the new program. */
    siginfo_t info = {.si_signo = HANDSHAKE_SIGNAL, .si_code = SI_TIMER};
    info.si_timerid = SIGNAL_MARK;
    info.si_value.sival_int = (int)value;
    return (int)kernel_call(SYS_rt_tgsigqueueinfo, os_pid(), tid, HANDSHAKE_SIGNAL, &info);
}

void signal_offer_stack(struct range stack)
{
    const stack_t ours = {.ss_sp = (void *)stack.start, .ss_size = range_bytes(stack)};
    stack_t old = {0};
    if (kernel_call(SYS_sigaltstack, &ours, &old) == 0 && !(old.ss_flags & SS_DISABLE))
        kernel_call(SYS_sigaltstack, &old, NULL);
}
