/* A signal stack is the program's handlers' alone. A program that expects no more signals may free it or return from
 * the function that holds it, as asymptote does, and leave it in place. */
#include "hazard.h"

#include <setjmp.h>
#include <signal.h>

enum { STACK_BYTES = 32768 };

static char *volatile handled_at[2];
static volatile int flags_in_handler;

static void on_signal(int number)
{
    stack_t now;
    handled_at[number == SIGUSR2] = (char *)&now;
    sigaltstack(NULL, &now);
    flags_in_handler = now.ss_flags;
    if (number == SIGUSR1)
        raise(SIGUSR2);
}

static __attribute__((noinline)) void install_and_return(void)
{
    char stack[STACK_BYTES];
    const struct sigaction action = {.sa_handler = on_signal, .sa_flags = SA_ONSTACK};
    must(sigaltstack(&(stack_t){.ss_sp = stack, .ss_size = sizeof stack}, NULL) == 0);
    must(sigaction(SIGUSR1, &action, NULL) == 0 && sigaction(SIGUSR2, &action, NULL) == 0);
    raise(SIGUSR1);
    ok(stack < handled_at[1] && handled_at[1] < handled_at[0] && handled_at[0] < stack + sizeof stack,
       "the program's handlers run on it, one inside the other");
    is(flags_in_handler, SS_ONSTACK, "and are told so");
}

static void take_collectors_signals(void)
{
    for (const uint64_t enough = rtgc_stat("signals_sent") + 5; rtgc_stat("signals_sent") < enough;)
        ;
}

static __attribute__((noinline)) void run_over_it(void)
{
    char frame[2 * STACK_BYTES];
    memset(frame, 7, sizeof frame);
    take_collectors_signals();
    ok(filled_with(frame, 7, sizeof frame), "the collector's signals leave the frames that are there now alone");
}

static void local(void)
{
    install_and_return();
    run_over_it();
}

static char *install(char *stack)
{
    must(sigaltstack(&(stack_t){.ss_sp = stack, .ss_size = STACK_BYTES}, NULL) == 0);
    return stack;
}

static void freed(void)
{
    const uintptr_t stack = (uintptr_t)install(malloc(STACK_BYTES));
    free((void *)stack);
    char *block;
    do
        must(block = malloc(STACK_BYTES));
    while ((uintptr_t)block != stack);
    memset(block, 7, STACK_BYTES);
    take_collectors_signals();
    ok(filled_with(block, 7, STACK_BYTES), "the collector's signals leave the block that is there now alone");
}

static void unmapped(void)
{
    char *stack = install(map_private(STACK_BYTES));
    must(munmap(stack, STACK_BYTES) == 0);
    take_collectors_signals();
    stack_t now;
    must(sigaltstack(NULL, &now) == 0);
    ok(now.ss_sp == stack && now.ss_size == STACK_BYTES && now.ss_flags == 0,
       "the collector's signals need no stack of the program's, and leave it installed");
    plain_canary();
    leak_and_check();
}

static sigjmp_buf landing;

static void jump_out(int number)
{
    siglongjmp(landing, 1);
}

static void used(void)
{
    char *stack = install(map_private(STACK_BYTES));
    must(sigaction(SIGUSR1, &(struct sigaction){.sa_handler = jump_out, .sa_flags = SA_ONSTACK}, NULL) == 0);
    must(sigaction(SIGUSR2, &(struct sigaction){.sa_handler = on_signal, .sa_flags = SA_ONSTACK}, NULL) == 0);
    raise(SIGUSR2);
    memset(stack, 7, STACK_BYTES);
    take_collectors_signals();
    ok(filled_with(stack, 7, STACK_BYTES), "the collector's signals keep off it after a handler has returned");
    if (!sigsetjmp(landing, 1))
        raise(SIGUSR1);
    memset(stack, 7, STACK_BYTES);
    take_collectors_signals();
    ok(filled_with(stack, 7, STACK_BYTES), "and after one has jumped out");
}

static void stressed(void)
{
    setenv("RTGC_STRESS", "1", 1);
}

int main(int argc, char **argv)
{
    const struct test_case cases[] = {{"local", local, stressed},
                                      {"freed", freed, stressed},
                                      {"unmapped", unmapped, stressed},
                                      {"used", used, stressed}};
    return run_cases(argv, cases, COUNT(cases));
}
