/* A wait for kernel AIO or io_uring that no shim sees comes out as it would without the collector. */
#include "unseen.h"

#include <linux/aio_abi.h>
#include <linux/io_uring.h>
#include <poll.h>
#include <time.h>

static aio_context_t aio;
static struct io_event events[2];

static void *gather_events(void *number)
{
    const uint64_t none = 0;
    const long mask[] = {(long)&none, sizeof none};
    last_started = gettid();
    return (void *)call((long)number, (long)aio, COUNT(events), COUNT(events), (long)events, 0, (long)mask);
}

static void complete_request(uint64_t data)
{
    struct iocb request = {
        .aio_data = data, .aio_lio_opcode = IOCB_CMD_POLL, .aio_fildes = pair[1], .aio_buf = POLLOUT};
    must(call(SYS_io_submit, (long)aio, 1, (long)(struct iocb *[]){&request}, 0, 0, 0) == 1);
}

static void kernel_aio(void)
{
    open_files(SOCK_STREAM);
    if (call(SYS_io_setup, COUNT(events), (long)&aio, 0, 0, 0, 0) != 0)
        return skip("kernel AIO");
    for (int i = 0; i < 4; i++) {
        const bool has_some = i % 2;
        if (has_some)
            complete_request(1);
        const pthread_t thread = start_sleeper(gather_events, i < 2 ? SYS_io_getevents : SYS_io_pgetevents);
        run_cycles(2);
        if (!has_some)
            complete_request(1);
        complete_request(2);
        ok((long)join_thread(thread) == 2 && events[0].data == 1 && events[1].data == 2, "wait %d gets both events", i);
    }
}

static int ring;
enum ring_wait { PLAINLY, WITH_MASK, WITH_MASK_AND_TIMEOUT, RING_WAITS };

static void *wait_in_ring(void *how)
{
    const uint64_t mask = 1 << (SIGUSR2 - 1);
    const struct timespec span = {FOR_EVER, 0};
    const struct io_uring_getevents_arg both = {
        .sigmask = (uintptr_t)&mask, .sigmask_sz = sizeof mask, .ts = (uintptr_t)&span};
    const long last[RING_WAITS][3] = {
        {0}, {0, (long)&mask, sizeof mask}, {IORING_ENTER_EXT_ARG, (long)&both, sizeof both}};
    const long *a = last[(size_t)how];
    last_started = gettid();
    const long result = call(SYS_io_uring_enter, ring, 0, 1, IORING_ENTER_GETEVENTS | a[0], a[1], a[2]);
    returns++;
    return (void *)result;
}

static void ring_waits(void)
{
    if ((ring = (int)call(SYS_io_uring_setup, 1, (long)&(struct io_uring_params){0}, 0, 0, 0, 0)) < 0)
        return skip("io_uring");
    must(sigaction(SIGUSR1, &(struct sigaction){.sa_handler = do_nothing}, NULL) == 0);
    must(sigaction(SIGUSR2, &(struct sigaction){.sa_handler = do_nothing}, NULL) == 0);
    for (size_t how = 0; how < RING_WAITS; how++) {
        const pthread_t thread = start_sleeper(wait_in_ring, how);
        run_cycles(2);
        must(how == PLAINLY || pthread_kill(thread, SIGUSR2) == 0);
        run_cycles(2);
        ok(returns == (int)how, "wait %zu goes on, with its own signal mask", how);
        must(pthread_kill(thread, SIGUSR1) == 0);
        ok((long)join_thread(thread) == -EINTR, "and a signal of the program's ends it");
    }
}

static void ring_waits_after_setuid(void)
{
    hide_own_calls();
    ring_waits();
}

static void by_verdict(void)
{
    unsetenv("RTGC_LEAKS");
}

int main(int argc, char **argv)
{
    const struct test_case cases[] = {{"kernel-aio", kernel_aio, by_verdict},
                                      {"ring-waits", ring_waits, by_verdict},
                                      {"ring-waits-after-setuid", ring_waits_after_setuid, by_verdict}};
    return run_cases(argv, cases, COUNT(cases));
}
