#include "core/signals/our_signal.h"

#include "core/base/text.h"
#include "core/os/vetting.h"

#include <linux/rseq.h>
#include <sys/utsname.h>
#include <time.h>

#define RESTORER_FLAG 0x04000000
/* In the high half of the value, this tells our signals from any other. */
#define SIGNAL_MARK ((uint64_t)0x72746763)
/* More processor time than any thread will have had. */
#define NEVER ((nanoseconds)1 << 62)

/* In our_signal_entry.S. */
void signal_return(void);
long signal_settime_promptly(uint32_t timer, int flags, const struct itimerspec *setting, struct itimerspec *old,
                             const volatile void *section);
INTERNAL const struct rseq_cs signal_settime_section;
INTERNAL const uint32_t signal_settime_signature;

static struct {
    const struct signal_handlers *_Atomic handlers;
    _Atomic handler_function chained;
    struct kernel_action chained_action; /* only to be reported back */
    _Atomic unsigned passing_on;
} claim;

static union sigval marked(uint32_t value)
{
    return (union sigval){.sival_ptr = (void *)(SIGNAL_MARK << 32 | value)};
}

static bool is_ours(const siginfo_t *info)
{
    return info->si_code == SI_TIMER && (uintptr_t)info->si_value.sival_ptr >> 32 == SIGNAL_MARK;
}

static void on_signal(int number, siginfo_t *info, void *context)
{
    (void)number;
    const struct signal_handlers *handlers = atomic_load(&claim.handlers);
    const handler_function other = atomic_load(&claim.chained);
    if (is_ours(info)) {
        handlers->ours((uint32_t)info->si_value.sival_int, context);
    } else if (other) {
        atomic_fetch_add(&claim.passing_on, 1);
        handlers->others(other, info, context);
        atomic_fetch_sub(&claim.passing_on, 1);
    }
}

void signal_swap_chained(const struct kernel_action *action, struct kernel_action *old)
{
    if (old)
        *old = claim.chained_action;
    if (!action || action->handler == on_signal)
        return;
    claim.chained_action = *action;
    /* One that is not a handler would leave glibc's setuid waiting for ever. */
    if (action_has_handler(action))
        atomic_store(&claim.chained, action->handler);
}

static struct kernel_action action_in_kernel(void)
{
    struct kernel_action action = {0};
    kernel_call(SYS_rt_sigaction, HANDSHAKE_SIGNAL, NULL, &action, sizeof action.mask);
    return action;
}

bool signal_is_claimed(void)
{
    return action_in_kernel().handler == on_signal;
}

bool signal_claim(const struct signal_handlers *handlers)
{
    struct kernel_action old = action_in_kernel();
    if (old.handler == on_signal)
        return false;
    signal_swap_chained(&old, NULL);
    atomic_store(&claim.handlers, handlers);
    const struct kernel_action action = {on_signal, SA_SIGINFO | SA_RESTART | SA_ONSTACK | RESTORER_FLAG, signal_return,
                                         UINT64_MAX};
    kernel_call(SYS_rt_sigaction, HANDSHAKE_SIGNAL, &action, &old, sizeof old.mask);
    signal_swap_chained(&old, NULL);
    return true;
}

bool signal_is_passing_on(void)
{
    return atomic_load(&claim.passing_on);
}

void signal_after_fork(void)
{
    store_relaxed(&claim.passing_on, 0);
}

int signal_send(pid_t tid, uint32_t value)
{
    /* Sent as a timer's, because execve drops those. Any other would survive it and kill the new program. */
    siginfo_t info = {.si_signo = HANDSHAKE_SIGNAL, .si_code = SI_TIMER};
    info.si_value = marked(value);
    return (int)kernel_call(SYS_rt_tgsigqueueinfo, os_pid(), tid, HANDSHAKE_SIGNAL, &info);
}

void signal_discard(void)
{
    const uint64_t set = HANDSHAKE_SIGNAL_BIT;
    const struct timespec no_wait = {0};
    siginfo_t info = {0}, others = {0};
    /* glibc and libpsx each wait for an answer, so a thread has one signal of theirs at most. */
    while (!others.si_signo && kernel_try(SYS_rt_sigtimedwait, &set, &info, &no_wait, sizeof set) > 0)
        if (!is_ours(&info))
            others = info;
    if (others.si_signo)
        kernel_call(SYS_rt_tgsigqueueinfo, os_pid(), os_tid(), HANDSHAKE_SIGNAL, &others);
}

void signal_offer_stack(struct range stack)
{
    const stack_t ours = {.ss_sp = (void *)stack.start, .ss_size = range_bytes(stack)};
    stack_t old = {0};
    if (kernel_call(SYS_sigaltstack, &ours, &old) == 0 && !(old.ss_flags & SS_DISABLE))
        kernel_call(SYS_sigaltstack, &old, NULL);
}

/* The kernel's MAKE_THREAD_CPUCLOCK(tid, CPUCLOCK_SCHED). */
static clockid_t clock_of(pid_t tid)
{
    return (clockid_t)(~(unsigned)tid << 3 | 6);
}

static nanoseconds from_timespec(struct timespec time)
{
    return (nanoseconds)time.tv_sec * SECOND + (nanoseconds)time.tv_nsec;
}

nanoseconds processor_time_of(pid_t tid)
{
    struct timespec time = {0};
    kernel_call(SYS_clock_gettime, clock_of(tid), &time);
    return from_timespec(time);
}

/* Before Linux 5.10 it was the tick's interrupt that sent the signal. gVisor does likewise, and says that it is 4.4. */
static bool timers_wait_for_user_mode(void)
{
    struct utsname system = {0};
    kernel_call(SYS_uname, &system);
    const char *at = system.release;
    const uint64_t major = text_read_number(&at, 10);
    at += *at == '.';
    return major > 5 || (major == 5 && text_read_number(&at, 10) >= 10);
}

nanoseconds signal_tick_period(void)
{
    static _Atomic nanoseconds period = FOREVER;
    if (load_relaxed(&period) == FOREVER) {
        struct timespec resolution = {0};
        if (timers_wait_for_user_mode())
            kernel_try(SYS_clock_getres, CLOCK_MONOTONIC_COARSE, &resolution);
        store_relaxed(&period, from_timespec(resolution));
    }
    return load_relaxed(&period);
}

/* A filter may refuse any of the calls that a timer needs. The kernel itself finds fault with these arguments. */
static bool timers_are_usable(void)
{
    static _Atomic enum { UNKNOWN, USABLE, REFUSED } timers;
    if (load_relaxed(&timers) == UNKNOWN) {
        const bool usable = kernel_try(SYS_timer_settime, -1) == -EINVAL &&
                            kernel_try(SYS_timer_delete, -1) == -EINVAL && kernel_try(SYS_rt_sigtimedwait) == -EINVAL;
        store_relaxed(&timers, usable ? USABLE : REFUSED);
    }
    return load_relaxed(&timers) == USABLE;
}

int signal_timer_create(pid_t tid, uint32_t value, signal_timer *timer)
{
    struct sigevent event = {
        .sigev_value = marked(value), .sigev_signo = HANDSHAKE_SIGNAL, .sigev_notify = SIGEV_THREAD_ID};
    event._sigev_un._tid = tid;
    uint32_t id = 0;
    const int result = timers_are_usable() ? (int)kernel_try(SYS_timer_create, clock_of(tid), &event, &id) : -ENOSYS;
    *timer = result == 0 ? (signal_timer)os_pid() << 32 | id : NO_TIMER;
    return result;
}

void signal_timer_delete(signal_timer timer)
{
    if (timer > SPENT_TIMER && (pid_t)(timer >> 32) == os_pid())
        kernel_try(SYS_timer_delete, (uint32_t)timer);
}

void signal_timer_tick(signal_timer timer)
{
    /* Relative, so it never lies in the past, which would send the signal at once. */
    const struct itimerspec always = {{0, 1}, {0, 1}};
    kernel_try(SYS_timer_settime, (uint32_t)timer, 0, &always, NULL);
}

/* Only the collector's thread fires timers. */
static volatile struct rseq sequences;

bool signal_timer_ready(signal_timer timer)
{
    const struct itimerspec never = {.it_value = {NEVER / SECOND, NEVER % SECOND}};
    /* This fails harmlessly if the calling thread has done it before. */
    kernel_try(SYS_rseq, &sequences, sizeof sequences, 0, signal_settime_signature);
    sequences.rseq_cs = (uintptr_t)&signal_settime_section;
    return kernel_try(SYS_timer_settime, (uint32_t)timer, TIMER_ABSTIME, &never, NULL) == 0;
}

/* Setting a timer to a time that has passed sends the signal, and reports how long the old setting had to run. The
 * kernel does both from one reading of the clock, with interrupts off. */
nanoseconds signal_timer_fire(signal_timer timer)
{
    const struct itimerspec past = {.it_value = {0, 1}};
    struct itimerspec left = {0};
    const long result = signal_settime_promptly((uint32_t)timer, TIMER_ABSTIME, &past, &left, &sequences.rseq_cs);
    return result == 0 ? NEVER - from_timespec(left.it_value) : 0;
}
