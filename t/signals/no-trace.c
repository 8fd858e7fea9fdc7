/* Holding a thread leaves no trace on it: not on a tiny stack, not in errno, not in its signal stack or mask. */
#include "hazard.h"

#include <signal.h>
#include <stdatomic.h>

static volatile int started;
static char *tiny;
static atomic_long rounds, changes;

static void *spin_on_tiny_stack(void *own_signal_stack)
{
    if (own_signal_stack)
        must(sigaltstack(&(stack_t){.ss_sp = own_signal_stack, .ss_size = 2048}, NULL) == 0);
    register void *held __asm__("r13") = canary("in a register of a thread on a tiny stack");
    __asm__ volatile("" : "+r"(held));
    scrub();
    __asm__ volatile("xchg %1, %%rsp; movl $1, (%2); 1: pause; jmp 1b"
                     : "+r"(held)
                     : "r"(tiny + PAGE + 256), "r"(&started)
                     : "memory");
    return NULL;
}

/* A page of known bytes above a guard page. */
static char *guarded_page(void)
{
    char *start = map_private(2 * PAGE);
    memset(start + PAGE, 0x5a, PAGE);
    must(mprotect(start, PAGE, PROT_NONE) == 0);
    return start;
}

static void on_tiny_stack(void *own_signal_stack)
{
    tiny = guarded_page();
    start_thread(spin_on_tiny_stack, own_signal_stack);
    while (!started)
        sleep_us(100);
    leak_and_check();
    ok(filled_with(tiny + PAGE, 0x5a, PAGE), "nothing was written to the tiny stack");
}

static void tiny_stack(void)
{
    on_tiny_stack(NULL);
}

static void tiny_signal_stack(void)
{
    char *stack = guarded_page() + PAGE;
    on_tiny_stack(stack);
    ok(filled_with(stack + 2048, 0x5a, PAGE - 2048), "nothing was written beyond the program's signal stack");
}

static void watch_errno(void)
{
    errno = EDOM;
    for (int i = 0; i < 20000; i++)
        changes += *(volatile int *)&errno != EDOM;
    void *blocks[] = {malloc(100), calloc(1, 5000), malloc(MIB), realloc(malloc(10), 300 * KIB)};
    for (size_t i = 0; i < COUNT(blocks); i++)
        free(blocks[i]);
    usleep(1);
    changes += errno != EDOM;

    stack_t stack;
    sigset_t mask;
    must(sigaltstack(NULL, &stack) == 0 && pthread_sigmask(SIG_BLOCK, NULL, &mask) == 0);
    changes += stack.ss_flags != SS_DISABLE || !sigisemptyset(&mask);
    rounds++;
}

static void thread_state(void)
{
    plain_canary();
    meanwhile(watch_errno);
    leak_and_check();
    ok(rounds > 0 && changes == 0, "errno, the signal stack and the mask never changed in %ld rounds", rounds);
    errno = EDOM;
    leak(64 * MIB);
    rtgc_collect();
    is(errno, EDOM, "nor does errno in a thread that allocates and collects");
}

static char *volatile handler_frame;

static void deep_handler(int signal)
{
    char room[MIB];
    handler_frame = memset(room, 1, sizeof room);
}

/* SA_ONSTACK without a signal stack means the thread's own stack, which may be large. */
static void *raise_deep(void *unused)
{
    char here;
    warm_up();
    raise(SIGUSR1);
    return (void *)(uintptr_t)(&here - handler_frame<2 * (long)MIB && & here> handler_frame);
}

static void on_stack_flag(void)
{
    sigaction(SIGUSR1, &(struct sigaction){.sa_handler = deep_handler, .sa_flags = SA_ONSTACK}, NULL);
    ok(join_thread(start_thread(raise_deep, NULL)),
       "a handler with SA_ONSTACK and no signal stack has its thread's stack");
}

int main(int argc, char **argv)
{
    const struct test_case cases[] = {{"tiny-stack", tiny_stack},
                                      {"tiny-signal-stack", tiny_signal_stack},
                                      {"thread-state", thread_state},
                                      {"on-stack-flag", on_stack_flag}};
    return run_cases(argv, cases, COUNT(cases));
}
