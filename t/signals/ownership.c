/* The program may block, wait for, reset or take over any signal. It sees none of ours, and we take none of its. */
#include "hazard.h"

#include <signal.h>
#include <stdatomic.h>
#include <sys/resource.h>
#include <sys/signalfd.h>

static volatile int stop;
static atomic_int caught, on_strangers;
static void (*prepare)(void);
static sigset_t all;

static void *spin(void *unused)
{
    if (prepare)
        prepare();
    spin_holding_canary(&stop);
    return unused;
}

/* Only a signal can make this thread answer. */
static void start_spinner(void (*first)(void))
{
    prepare = first;
    start_thread(spin, NULL);
    wait_for_spinner();
    plain_canary();
}

static void block_all(void)
{
    memset(&all, 0xff, sizeof all);
    must(pthread_sigmask(SIG_SETMASK, &all, NULL) == 0);
}

static void *wait_for_any(void *unused)
{
    for (;; caught++)
        sigwaitinfo(&all, NULL);
    return unused;
}

static void blocks_and_waits(void)
{
    block_all();
    int file = signalfd(-1, &all, SFD_NONBLOCK);
    start_thread(wait_for_any, NULL);
    start_spinner(block_all);
    leak_and_check();
    struct signalfd_siginfo info;
    sigset_t pending;
    ok(caught == 0 && read(file, &info, sizeof info) < 0, "sigwaitinfo and signalfd get nothing");
    ok(sigpending(&pending) == 0 && sigisemptyset(&pending), "nothing is pending");
}

static void count(int signal)
{
    caught++;
}

static void set_all(void (*handler)(int))
{
    for (int number = 1; number <= 64; number++)
        signal(number, handler);
}

static void resets(void)
{
    start_spinner(NULL);
    warm_up();
    bool untouched = true;
    for (int number = 1; number <= 64; number++) {
        struct sigaction old;
        untouched &= sigaction(number, NULL, &old) != 0 || old.sa_handler == SIG_DFL || old.sa_handler == SIG_IGN;
    }
    ok(untouched, "no handler of ours shows");
    set_all(SIG_IGN);
    rtgc_collect();
    set_all(SIG_DFL);
    rtgc_collect();
    set_all(count);
    leak_and_check();
    is(caught, 0, "handlers for every signal catch nothing");
}

struct kernel_action {
    void (*handler)(int);
    unsigned long flags, restorer, mask;
};

static void set_all_raw(void (*handler)(int))
{
    struct kernel_action action;
    signal(SIGUSR1, handler);
    must(raw_syscall(SYS_rt_sigaction, SIGUSR1, 0, (long)&action, 8, 0, 0) == 0);
    for (int number = 1; number <= 64; number++)
        raw_syscall(SYS_rt_sigaction, number, (long)&action, 0, 8, 0, 0);
}

static void raw_takeover(void)
{
    start_spinner(NULL);
    warm_up();
    set_all_raw(count);
    leak_and_check_kept();
    is(caught, 0, "handlers installed behind libc's back catch nothing");
}

static void raw_reset(void)
{
    start_spinner(NULL);
    warm_up();
    set_all_raw(SIG_DFL);
    leak_and_check_kept();
}

static void note_thread(int signal)
{
    caught++;
    on_strangers += gettid() != getpid();
}

static void its_signals(void)
{
    warm_up();
    for (int number = 1; number <= 64; number++)
        signal(number, note_thread);
    block_all();
    int sent = 0;
    for (int number = 1; number <= 64; number++)
        if (number != SIGKILL && number != SIGSTOP && number != SIGCONT && number != 32 && number != 33)
            sent += kill(getpid(), number) == 0;
    plain_canary();
    leak_and_check();
    is(caught, 0, "signals that the program blocks stay pending");
    must(sigprocmask(SIG_UNBLOCK, &all, NULL) == 0);
    ok(caught == sent && on_strangers == 0, "and arrive on its own thread when it unblocks them");
}

static void allocate_a_little(void)
{
    free(malloc(MIB));
    sleep_us(200);
}

static void fill_queue(void)
{
    must(setrlimit(RLIMIT_SIGPENDING, &(struct rlimit){0, 0}) == 0);
}

static void full_queue(void)
{
    fill_queue();
    plain_canary();
    meanwhile(allocate_a_little);
    leak_and_check();
}

static void full_queue_and_spinner(void)
{
    fill_queue();
    start_spinner(NULL);
    leak_and_check_kept();
}

static void *spin_for_ever(void *unused)
{
    for (;;)
        __asm__ volatile("pause");
    return unused;
}

/* With more of them than processors, their silence could pass for a crowded machine's. */
static void full_queue_and_crowd(void)
{
    fill_queue();
    void *volatile block = canary("in a local");
    for (long i = 0; i <= sysconf(_SC_NPROCESSORS_ONLN); i++)
        start_thread(spin_for_ever, NULL);
    rtgc_collect();
    ok(rtgc_stat("abandoned_cycles") > 0, "the cycle is abandoned");
    is(rtgc_stat("budget_widenings"), 0, "and the other threads are not held for longer and longer");
    ok(canary_intact(block), "live data is intact");
}

int main(int argc, char **argv)
{
    const struct test_case cases[] = {{"blocks-and-waits", blocks_and_waits},
                                      {"resets", resets},
                                      {"raw-takeover", raw_takeover},
                                      {"raw-reset", raw_reset},
                                      {"its-signals", its_signals},
                                      {"full-queue", full_queue},
                                      {"full-queue-and-spinner", full_queue_and_spinner},
                                      {"full-queue-and-crowd", full_queue_and_crowd}};
    return run_cases(argv, cases, COUNT(cases));
}
