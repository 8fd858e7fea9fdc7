/* The program's signal stack behaves as if the kernel had it all the time. */
#include "hazard.h"

#include <signal.h>
#include <sys/auxv.h>
#include <ucontext.h>

enum { STACK_BYTES = 65536, DISARMS_ITSELF = INT32_MIN };

static char *stack;
static volatile int handled, on_it, intact;

static bool is_on_it(const void *local)
{
    return (uintptr_t)local - (uintptr_t)stack < STACK_BYTES;
}

static void install(int flags)
{
    stack = map_private(STACK_BYTES);
    must(sigaltstack(&(stack_t){.ss_sp = stack, .ss_flags = flags, .ss_size = STACK_BYTES}, NULL) == 0);
}

static void handle(int number, void (*handler)(int, siginfo_t *, void *), int flags)
{
    must(sigaction(number, &(struct sigaction){.sa_sigaction = handler, .sa_flags = SA_SIGINFO | flags}, NULL) == 0);
}

static stack_t current(void)
{
    stack_t now;
    must(sigaltstack(NULL, &now) == 0);
    return now;
}

static void look_around(int number, siginfo_t *info, void *context)
{
    stack_t raw = {0};
    must(raw_syscall(SYS_sigaltstack, 0, (long)&raw, 0, 0, 0, 0) == 0);
    ok(is_on_it(&raw) && current().ss_flags == SS_ONSTACK, "a handler runs on it, and libc says so");
    ok(raw.ss_sp == stack && raw.ss_flags == SS_ONSTACK, "so does the kernel");
    ok(((ucontext_t *)context)->uc_stack.ss_sp == stack, "and the handler's context");
    ok(sigaltstack(&(stack_t){.ss_flags = SS_DISABLE}, NULL) != 0 && errno == EPERM, "it cannot be changed meanwhile");
}

static void in_handler(void)
{
    install(0);
    handle(SIGUSR1, look_around, SA_ONSTACK);
    raise(SIGUSR1);
    ok(current().ss_sp == stack && current().ss_size == STACK_BYTES && current().ss_flags == 0, "it reads back as set");
}

static void count(int number, siginfo_t *info, void *context)
{
    handled++;
    on_it += is_on_it(&number);
    intact += info->si_signo == number && info->si_pid == getpid();
}

static void send_together(int first_flags, int second_flags, int third_flags)
{
    const int numbers[] = {SIGHUP, SIGUSR1, SIGUSR2}, flags[] = {first_flags, second_flags, third_flags};
    sigset_t all;
    sigfillset(&all);
    handled = on_it = intact = 0;
    sigprocmask(SIG_BLOCK, &all, NULL);
    for (size_t i = 0; i < COUNT(numbers); i++) {
        handle(numbers[i], count, flags[i]);
        raise(numbers[i]);
    }
    sigprocmask(SIG_UNBLOCK, &all, NULL);
    ok(handled == 3 && intact == 3, "three signals that come together are handled");
}

static void together(void)
{
    install(0);
    send_together(SA_ONSTACK, 0, SA_ONSTACK);
    is(on_it, 3, "all on the signal stack, if the first asks for it");
    send_together(0, SA_ONSTACK, 0);
    is(on_it, 2, "or else from the one that does");
}

static void replace(int number, siginfo_t *info, void *context)
{
    ok(is_on_it(&number) && current().ss_flags == SS_DISABLE, "with SS_AUTODISARM a handler runs on it and has none");
    ok(sigaltstack(&(stack_t){.ss_sp = map_private(STACK_BYTES), .ss_size = STACK_BYTES}, NULL) == 0,
       "and may set another");
}

static void disarming(void)
{
    install(DISARMS_ITSELF);
    handle(SIGUSR1, replace, SA_ONSTACK);
    raise(SIGUSR1);
    ok(current().ss_sp == stack && current().ss_flags == DISARMS_ITSELF, "the first is back when it returns");
}

/* A frame runs from where the kernel starts it to the end of the library's signal stack. With that end hidden from the
 * kernel, frames are as much larger as they are once a thread has used AMX. */
static void enlarge_frames(size_t bytes)
{
    stack_t ours = {0};
    must(raw_syscall(SYS_sigaltstack, 0, (long)&ours, 0, 0, 0, 0) == 0);
    ours.ss_size -= bytes;
    must(raw_syscall(SYS_sigaltstack, (long)&ours, 0, 0, 0, 0, 0) == 0);
}

static void large_frames(void)
{
    enum { TILE_BYTES = 8192 };
    handle(SIGUSR1, count, SA_ONSTACK);
    stack = map_private(STACK_BYTES);
    const size_t sizes[] = {8 * KIB, getauxval(AT_MINSIGSTKSZ) + TILE_BYTES + 4 * KIB};
    for (size_t i = 0; i < COUNT(sizes); i++) {
        memset(stack, 0x5a, STACK_BYTES);
        must(sigaltstack(&(stack_t){.ss_sp = stack + STACK_BYTES - sizes[i], .ss_size = sizes[i]}, NULL) == 0);
        enlarge_frames(TILE_BYTES);
        handled = on_it = 0;
        raise(SIGUSR1);
        ok(handled == 1 && filled_with(stack, 0x5a, STACK_BYTES - sizes[i]), "nothing is written below %zu bytes",
           sizes[i]);
        is(on_it, i, "the handler runs there only if the frame fits");
    }
}

int main(int argc, char **argv)
{
    const struct test_case cases[] = {
        {"in-handler", in_handler}, {"together", together}, {"disarming", disarming}, {"large-frames", large_frames}};
    return run_cases(argv, cases, COUNT(cases));
}
