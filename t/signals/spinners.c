/* Cycles end beside threads that make no calls at all, and the means of stopping those disturb no thread that is in a
 * call. */
#include "unseen-transfers.h"
#include "unseen-waits.h"

#include <sys/personality.h>

static void *spin(void *unused)
{
    spin_holding_canary(&stop);
    return unused;
}

static void beside_spinner(void)
{
    start_thread(spin, NULL);
    wait_for_spinner();
    leak_and_check();
}

static void *count_up(void *unused)
{
    while (!stop)
        ;
    return unused;
}

static void many_spinners(void)
{
    for (long i = 0; i < 2 * sysconf(_SC_NPROCESSORS_ONLN); i++)
        start_thread(count_up, NULL);
    beside_spinner();
}

/* For t/sandboxes/summons.t, whose filters may leave the collector no way to wake a thread. That must do no harm. */
static void sandboxed(void)
{
    open_files(SOCK_STREAM);
    start_thread(spin, NULL);
    wait_for_spinner();
    const pthread_t writer = start_sleeper(transfer, WRITE_SOCKET);
    rtgc_collect();
    move_piece(WRITE_SOCKET, 0, BYTES);
    ok((long)join_thread(writer) == BYTES && !memcmp(sent, received, BYTES), "a write is whole");
    hide_own_calls();
    const pthread_t poller = start_sleeper(wait_a_long_while, OLD_EPOLL);
    rtgc_collect();
    must(epoll_ctl(epoll, EPOLL_CTL_ADD, pair[1], &(struct epoll_event){EPOLLOUT}) == 0);
    ok((long)join_thread(poller) == 1, "a wait gets its event");
    leak_and_check_kept();
    ok(rtgc_stat("reclaimed_bytes") > 40 * MIB, "leaks are reclaimed beside the spinner");
}

static void old_kernel(void)
{
    open_files(SOCK_STREAM);
    start_sleeper(wait_for_ever, EPOLL);
    beside_spinner();
    is(returns, 0, "the call has not returned");
}

static void report_linux_2_6(void)
{
    must(personality(UNAME26) != -1);
}

static void refuse_timers(void)
{
    refuse_syscall(SYS_timer_create, EPERM);
}

int main(int argc, char **argv)
{
    const struct test_case cases[] = {{"many-spinners", many_spinners},
                                      {"sandboxed", sandboxed},
                                      {"old-kernel", old_kernel, report_linux_2_6},
                                      {"no-timers", beside_spinner, refuse_timers}};
    return run_cases(argv, cases, COUNT(cases));
}
