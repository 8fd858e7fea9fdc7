/* A wait that no shim sees is not interrupted by the collector, and cycles end all the same. */
#include "unseen-waits.h"

#include <poll.h>

static void for_ever(void)
{
    open_files(SOCK_STREAM);
    must(sigaction(SIGUSR1, &(struct sigaction){.sa_handler = do_nothing}, NULL) == 0);
    pthread_t threads[WAITS];
    for (size_t which = 0; which < WAITS; which++)
        threads[which] = start_sleeper(wait_for_ever, which);
    leak_and_check();
    is(returns, 0, "no call has returned");
    for (size_t which = 0; which < WAITS; which++) {
        must(pthread_kill(threads[which], SIGUSR1) == 0);
        ok((long)join_thread(threads[which]) == -EINTR, "one signal of the program's ends call %zu", which);
    }
}

static void *wait_and_compute(void *seed)
{
    for (uint64_t state = (uint64_t)seed; !stop; returns++) {
        wrong += wait_in(next_random(&state) % TIMED_WAITS, 1) == -EINTR;
        for (volatile uint64_t left = next_random(&state) % 50000; left;)
            left--;
    }
    return NULL;
}

static void coming_and_going(void)
{
    open_files(SOCK_STREAM);
    const pthread_t threads[] = {start_thread(wait_and_compute, (void *)1), start_thread(wait_and_compute, (void *)2)};
    plain_canary();
    run_cycles(STRESSED_CYCLES);
    leak_and_check();
    stop = 1;
    for (size_t i = 0; i < COUNT(threads); i++)
        join_thread(threads[i]);
    ok(returns > 0 && wrong == 0, "%d of %d short waits were interrupted", wrong, returns);
}

static void compute_and_wait(int signal)
{
    sigset_t none;
    sigemptyset(&none);
    for (const clock_t start = clock(); clock() - start < CLOCKS_PER_SEC / 50;)
        ;
    wrong += ppoll(NULL, 0, &(struct timespec){0, 2000000}, &none) != 0;
    returns++;
}

static void handle_on_signal_stack(void)
{
    static char stack[64 * KIB];
    must(sigaltstack(&(stack_t){.ss_sp = stack, .ss_size = sizeof stack}, NULL) == 0);
    raise(SIGUSR1);
}

/* Our signal is blocked there, and so is left waiting for a call that unblocks it. */
static void on_signal_stack(void)
{
    must(sigaction(SIGUSR1, &(struct sigaction){.sa_handler = compute_and_wait, .sa_flags = SA_ONSTACK}, NULL) == 0);
    meanwhile(handle_on_signal_stack);
    plain_canary();
    run_cycles(10);
    leak_and_check();
    ok(returns > 0 && wrong == 0, "%d of %d waits in a handler were interrupted", wrong, returns);
}

int main(int argc, char **argv)
{
    const struct test_case cases[] = {
        {"for-ever", for_ever}, {"coming-and-going", coming_and_going}, {"on-signal-stack", on_signal_stack}};
    return run_cases(argv, cases, COUNT(cases));
}
