/* No blocking call is interrupted, whether it sleeps through many cycles or keeps starting and ending during them. */
#include "blocking.h"
#include "hazard.h"

#include <stdatomic.h>
#include <stdio_ext.h>

enum { CALLS = COUNT(blocking_calls) };

static struct {
    atomic_int id, returns, interruptions;
} threads[CALLS];

/* Since glibc 2.38, exit waits for the lock of every stream, and the thread in fgetc would never give this one up. */
static void set_up(int milliseconds)
{
    blocking_setup(milliseconds);
    __fsetlocking(b.stream, FSETLOCKING_BYCALLER);
}

static void *keep_calling(void *index)
{
    threads[(size_t)index].id = gettid();
    for (;;) {
        errno = 0;
        if (blocking_calls[(size_t)index].call() != 0 && errno == EINTR)
            threads[(size_t)index].interruptions++;
        threads[(size_t)index].returns++;
    }
}

static void long_calls(void)
{
    set_up(1000 * 1000);
    for (size_t i = 0; i < CALLS; i++) {
        start_thread(keep_calling, (void *)i);
        while (!threads[i].id)
            sleep_us(100);
        wait_until_asleep(threads[i].id);
    }
    plain_canary();
    leak_and_check();
    for (size_t i = 0; i < CALLS; i++)
        ok(threads[i].returns == 0, "%s is still blocked", blocking_calls[i].name);
}

static void short_calls(void)
{
    set_up(2);
    for (size_t i = 0; i < CALLS; i++)
        if (blocking_calls[i].timed)
            start_thread(keep_calling, (void *)i);
    plain_canary();
    leak_and_check();
    for (size_t i = 0; i < CALLS; i++)
        if (blocking_calls[i].timed)
            ok(threads[i].returns > 0 && threads[i].interruptions == 0, "%s: %d of %d calls were interrupted",
               blocking_calls[i].name, threads[i].interruptions, threads[i].returns);
}

static void do_nothing(int signal)
{
}

static void own_signals(void)
{
    set_up(1000 * 1000);
    sigaction(SIGUSR1, &(struct sigaction){.sa_handler = do_nothing}, NULL);
    warm_up();
    for (size_t i = 0; i < CALLS; i++) {
        pthread_t thread = start_thread(keep_calling, (void *)i);
        for (int tries = 0; !threads[i].returns && tries < 5000; tries++) {
            pthread_kill(thread, SIGUSR1);
            sleep_us(1000);
        }
        ok(threads[i].interruptions > 0, "the program's own signal interrupts %s", blocking_calls[i].name);
    }
}

int main(int argc, char **argv)
{
    const struct test_case cases[] = {{"long", long_calls}, {"short", short_calls}, {"own-signals", own_signals}};
    return run_cases(argv, cases, COUNT(cases));
}
