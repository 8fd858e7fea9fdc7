/* Calls that no shim sees are undisturbed also where /proc does not say which call a thread is in. */
#include "unseen-waits.h"

static void *read_line(void *unused)
{
    FILE *stream = fdopen(pair[0], "r");
    char line[8];
    last_started = gettid();
    return (void *)(long)(fgets(line, sizeof line, stream) && !strcmp(line, "hi\n"));
}

static const enum wait told_by_channel[] = {FUTEX, SIGNAL_WAIT, SLEEP,     OLD_SLEEP, SLEEP_UNTIL,
                                            EPOLL, OLD_EPOLL,   NEW_EPOLL, PIPE};

static void after_setuid(void)
{
    open_files(SOCK_STREAM);
    hide_own_calls();
    const pthread_t reader = start_sleeper(read_line, 0);
    pthread_t threads[WAITS];
    for (size_t i = 0; i < COUNT(told_by_channel); i++)
        threads[told_by_channel[i]] = start_sleeper(wait_for_ever, told_by_channel[i]);
    leak_and_check();
    must(write(pair[1], "hi\n", 3) == 3);
    ok(join_thread(reader) && returns == 0, "fgets and the other calls were not interrupted");
    must(epoll_ctl(epoll, EPOLL_CTL_ADD, pair[1], &(struct epoll_event){EPOLLOUT}) == 0);
    for (enum wait which = EPOLL; which <= NEW_EPOLL; which++)
        ok((long)join_thread(threads[which]) == 1, "call %d gets its event", which);
}

static void *wait_a_while(void *which)
{
    enum { MILLISECONDS = 300 };
    struct timespec end = {0, MILLISECONDS * 1000000L}, now = {0};
    from_now(&end);
    last_started = gettid();
    const long result = wait_in((size_t)which, MILLISECONDS);
    from_now(&now);
    return (void *)(long)(result != -EINTR && (now.tv_sec - end.tv_sec) * 1000000000L + now.tv_nsec >= end.tv_nsec);
}

static void timeouts_after_setuid(void)
{
    open_files(SOCK_STREAM);
    hide_own_calls();
    pthread_t threads[COUNT(told_by_channel) - 1];
    for (size_t i = 0; i < COUNT(threads); i++)
        threads[i] = start_thread(wait_a_while, (void *)(size_t)told_by_channel[i]);
    for (size_t i = 0; i < COUNT(threads); i++) {
        void *lasted;
        while (pthread_tryjoin_np(threads[i], &lasted) != 0)
            run_cycles(1);
        ok(lasted, "call %d ends by its timeout, and no sooner", told_by_channel[i]);
    }
}

/* More of them than there are processors, which a wider budget would not bring any sooner. */
static void left_alone(void)
{
    open_files(SOCK_STREAM);
    hide_own_calls();
    const size_t count = (size_t)sysconf(_SC_NPROCESSORS_ONLN) + 1;
    pthread_t threads[count];
    for (size_t i = 0; i < count; i++)
        threads[i] = start_sleeper(wait_a_long_while, SOCKET);
    plain_canary();
    const uint64_t cycles = rtgc_stat("cycles");
    leak(MIB);
    rtgc_collect();
    ok(returns == 0 && rtgc_stat("cycles") == cycles, "no cycle ends while a thread is in a call that cannot be told");
    is(rtgc_stat("budget_widenings"), 0, "the other threads are held no longer for that");
    must(write(pair[1], sent, count) == (ssize_t)count);
    for (size_t i = 0; i < count; i++)
        wrong += (long)join_thread(threads[i]) != 1;
    is(wrong, 0, "and the calls are undisturbed");
    leak_and_check_kept();
    run_cycles(1);
}

int main(int argc, char **argv)
{
    const struct test_case cases[] = {
        {"after-setuid", after_setuid}, {"timeouts-after-setuid", timeouts_after_setuid}, {"left-alone", left_alone}};
    return run_cases(argv, cases, COUNT(cases));
}
