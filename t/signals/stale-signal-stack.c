/* A signal stack that is a local array is the program's handlers' alone: asymptote, for one, leaves such a stack in
 * place after its function has returned. */
#include "hazard.h"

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

static __attribute__((noinline)) void run_over_it(void)
{
    char frame[2 * STACK_BYTES];
    memset(frame, 7, sizeof frame);
    for (const uint64_t enough = rtgc_stat("signals_sent") + 5; rtgc_stat("signals_sent") < enough;)
        ;
    ok(filled_with(frame, 7, sizeof frame), "the collector's signals leave the frames that are there now alone");
}

int main(int argc, char **argv)
{
    with_settings(argv, "RTGC_STRESS=1", NULL);
    install_and_return();
    run_over_it();
    return done_testing();
}
