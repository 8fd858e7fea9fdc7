/* A thread that leaves a blocking call through a signal handler is a running thread again. */
#include "hazard.h"

#include <setjmp.h>
#include <signal.h>
#include <stdatomic.h>

enum { CANARIES = 8 };

static void *volatile slots[CANARIES][2][PAGE / sizeof(void *)];
static pthread_t sleeper;
static atomic_int handled;
static sigjmp_buf escape;
static int never[2];

/* For a while each pointer is only in a register. */
static void move_pointers(int signal)
{
    for (int i = 0; i < CANARIES; i++) {
        int from = slots[i][0][0] ? 0 : 1;
        void *pointer = slots[i][from][0];
        slots[i][from][0] = NULL;
        for (volatile int delay = 0; delay < 20000; delay++)
            ;
        slots[i][!from][0] = pointer;
    }
    handled++;
}

static void move_and_sleep(int signal)
{
    move_pointers(signal);
    usleep(10);
    move_pointers(signal);
}

static void jump_out(int signal)
{
    siglongjmp(escape, 1);
}

static void *sleep_forever(void *unused)
{
    sigset_t set;
    sigemptyset(&set);
    sigaddset(&set, SIGUSR1);
    if (sigsetjmp(escape, 1))
        move_pointers(0);
    scrub();
    pthread_sigmask(SIG_UNBLOCK, &set, NULL);
    for (char byte;;)
        read(never[0], &byte, 1);
    return unused;
}

static void poke(void)
{
    pthread_kill(sleeper, SIGUSR1);
    sleep_us(1000);
}

static void hide_all(void)
{
    for (int i = 0; i < CANARIES; i++)
        slots[i][0][0] = canary("pointer %d, moved by a thread that was asleep", i);
}

static void run(void (*handler)(int))
{
    sigset_t set;
    sigemptyset(&set);
    sigaddset(&set, SIGUSR1);
    pthread_sigmask(SIG_BLOCK, &set, NULL);
    must(pipe(never) == 0);
    signal(SIGUSR1, handler);
    hide(hide_all);
    sleeper = start_thread(sleep_forever, NULL);
    meanwhile(poke);
    leak_and_check();
    ok(handled > 0, "the handler ran %d times", handled);
    ok(signal(SIGUSR1, handler) == handler, "and reads back as the program set it");
}

static void returns(void)
{
    run(move_and_sleep);
}

static void jumps(void)
{
    run(jump_out);
}

static void with_information(int signal, siginfo_t *info, void *context)
{
    handled += info->si_value.sival_int == 42 && context;
}

static void semantics(void)
{
    warm_up();
    struct sigaction action = {.sa_sigaction = with_information, .sa_flags = SA_SIGINFO | SA_RESETHAND}, old;
    sigaddset(&action.sa_mask, SIGHUP);
    must(sigaction(SIGUSR1, &action, NULL) == 0 && sigaction(SIGUSR1, NULL, &old) == 0);
    ok(old.sa_sigaction == with_information && (old.sa_flags & ~0x04000000) == action.sa_flags &&
           sigismember(&old.sa_mask, SIGHUP) && !sigismember(&old.sa_mask, SIGINT),
       "sigaction reads back what was set");
    sigqueue(getpid(), SIGUSR1, (union sigval){.sival_int = 42});
    is(handled, 1, "a handler gets its information");
    ok(sigaction(SIGUSR1, NULL, &old) == 0 && old.sa_handler == SIG_DFL, "SA_RESETHAND resets");

    action = (struct sigaction){.sa_handler = move_pointers, .sa_flags = SA_ONSTACK};
    must(sigaction(SIGUSR2, &action, NULL) == 0 && sigaction(SIGUSR2, NULL, &old) == 0);
    ok(old.sa_handler == move_pointers && (old.sa_flags & ~0x04000000) == SA_ONSTACK, "so does a plain handler");
    ok(sigaction(SIGKILL, &action, NULL) != 0 && errno == EINVAL && signal(65, jump_out) == SIG_ERR,
       "bad signals are refused");
}

int main(int argc, char **argv)
{
    const struct test_case cases[] = {{"returns", returns}, {"jumps", jumps}, {"semantics", semantics}};
    return run_cases(argv, cases, COUNT(cases));
}
