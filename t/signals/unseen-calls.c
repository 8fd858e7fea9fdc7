/* A system call that no shim sees comes out as it would without the collector, and cycles end all the same. Every call
 * here goes through one instruction, as in Go and glibc 2.41, so nothing at the call site tells which it is. */
#include "hazard.h"

#include <fcntl.h>
#include <linux/aio_abi.h>
#include <linux/futex.h>
#include <linux/io_uring.h>
#include <poll.h>
#include <signal.h>
#include <stdatomic.h>
#include <sys/epoll.h>
#include <sys/personality.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/uio.h>
#include <time.h>

enum { FOR_EVER = 1000000, BYTES = 1 << 20, STRESSED_CYCLES = 150 };

static atomic_int returns, wrong, last_started;
static volatile int stop;
static int pair[2], pipe_ends[2], epoll;
static char sent[BYTES], received[BYTES];

/* Weak, so that the compiler makes no copy of it for any number. */
long call(long number, long a, long b, long c, long d, long e, long f);
__attribute__((weak)) long call(long number, long a, long b, long c, long d, long e, long f)
{
    return raw_syscall(number, a, b, c, d, e, f);
}

/* A socket with a timeout is one that the kernel does not restart. */
static void open_files(int type)
{
    must(pipe(pipe_ends) == 0 && socketpair(AF_UNIX, type, 0, pair) == 0 && (epoll = epoll_create1(0)) >= 0);
    const struct timeval span = {1000, 0};
    must(setsockopt(pair[0], SOL_SOCKET, SO_RCVTIMEO, &span, sizeof span) == 0);
    must(setsockopt(pair[0], SOL_SOCKET, SO_SNDTIMEO, &span, sizeof span) == 0);
    uint64_t seed = 1;
    for (size_t i = 0; i < BYTES; i++)
        sent[i] = (char)next_random(&seed);
}

static pthread_t start_sleeper(void *(*run)(void *), size_t argument)
{
    last_started = 0;
    const pthread_t thread = start_thread(run, (void *)argument);
    while (!last_started)
        sleep_us(100);
    wait_until_asleep(last_started);
    return thread;
}

static void run_cycles(uint64_t count)
{
    for (const uint64_t first = rtgc_stat("cycles"); rtgc_stat("cycles") < first + count;) {
        leak(64 * KIB);
        rtgc_collect();
    }
}

enum wait {
    FUTEX,
    SIGNAL_WAIT,
    SLEEP,
    OLD_SLEEP,
    SLEEP_UNTIL,
    POLL,
    MASKED_POLL,
    SELECT,
    EPOLL,
    OLD_EPOLL,
    NEW_EPOLL,
    PAUSE,
    SUSPEND,
    SOCKET,
    PIPE,
    WAITS
};
/* Those before it have a timeout. */
enum { TIMED_WAITS = PAUSE };

static struct timespec *from_now(struct timespec *span)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    const long nanoseconds = now.tv_nsec + span->tv_nsec;
    *span = (struct timespec){now.tv_sec + span->tv_sec + nanoseconds / 1000000000, nanoseconds % 1000000000};
    return span;
}

static long wait_in(enum wait which, long milliseconds)
{
    struct timespec span = {milliseconds / 1000, milliseconds % 1000 * 1000000};
    const uint64_t none = 0, awaited = 1 << (SIGUSR2 - 1);
    const long mask[] = {(long)&none, sizeof none};
    struct epoll_event buffer;
    static int word;
    switch (which) {
    case FUTEX:
        return call(SYS_futex, (long)&word, FUTEX_WAIT_PRIVATE, 0, (long)&span, 0, 0);
    case SIGNAL_WAIT:
        return call(SYS_rt_sigtimedwait, (long)&awaited, 0, (long)&span, sizeof awaited, 0, 0);
    case SLEEP:
        return call(SYS_clock_nanosleep, CLOCK_MONOTONIC, 0, (long)&span, 0, 0, 0);
    case OLD_SLEEP:
        return call(SYS_nanosleep, (long)&span, 0, 0, 0, 0, 0);
    case SLEEP_UNTIL:
        return call(SYS_clock_nanosleep, CLOCK_MONOTONIC, TIMER_ABSTIME, (long)from_now(&span), 0, 0, 0);
    case OLD_EPOLL:
        /* The last two arguments are not its own, and would be a bad mask. */
        return call(SYS_epoll_wait, epoll, (long)&buffer, 1, milliseconds, 1, sizeof none);
    case NEW_EPOLL:
        return call(SYS_epoll_pwait2, epoll, (long)&buffer, 1, (long)&span, 0, 0);
    case POLL:
        return call(SYS_poll, 0, 0, milliseconds, 0, 0, 0);
    case MASKED_POLL:
        return call(SYS_ppoll, 0, 0, (long)&span, (long)&none, sizeof none, 0);
    case SELECT:
        return call(SYS_pselect6, 0, 0, 0, 0, (long)&span, (long)mask);
    case EPOLL:
        return call(SYS_epoll_pwait, epoll, (long)&buffer, 1, milliseconds, (long)&none, sizeof none);
    case PAUSE:
        return call(SYS_pause, 0, 0, 0, 0, 0, 0);
    case SUSPEND:
        return call(SYS_rt_sigsuspend, (long)&none, sizeof none, 0, 0, 0, 0);
    default:
        return call(SYS_read, which == SOCKET ? pair[0] : pipe_ends[0], (long)&buffer, 1, 0, 0, 0);
    }
}

static void *wait_a_long_while(void *which)
{
    last_started = gettid();
    const long result = wait_in((size_t)which, FOR_EVER);
    returns++;
    return (void *)result;
}

static void *wait_for_ever(void *which)
{
    register void *held __asm__("r13") = canary("in a register during unseen call %zu", (size_t)which);
    __asm__ volatile("" : "+r"(held));
    scrub();
    void *result = wait_a_long_while(which);
    __asm__ volatile("" : "+r"(held));
    return result;
}

static void do_nothing(int signal)
{
}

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

enum { REQUEST_BYTES = 60000, REQUESTS = 8, REPLIES = 200 };

/* Its writes block, and its reads return at once with less than they asked for. Their arguments are the same. */
static void *client(void *unused)
{
    static char buffer[REQUEST_BYTES];
    while (!stop) {
        memset(buffer, 'Q', sizeof buffer);
        for (int i = 0; i < REQUESTS; i++)
            wrong += call(SYS_write, pair[0], (long)buffer, sizeof buffer, 0, 0, 0) != sizeof buffer;
        must(read(pipe_ends[0], buffer, 1) == 1);
        for (int i = 0; i < REPLIES; i++)
            wrong += call(SYS_read, pair[0], (long)buffer, sizeof buffer, 0, 0, 0) != 1;
        returns++;
    }
    return unused;
}

static void serve(void)
{
    sleep_us(1000);
    for (int i = 0; i < REQUESTS; i++)
        wrong += read(pair[1], received, BYTES) != REQUEST_BYTES || received[0] != 'Q';
    for (int i = 0; i < REPLIES; i++)
        must(write(pair[1], "r", 1) == 1);
    must(write(pipe_ends[1], "", 1) == 1);
}

static void reads_and_writes(void)
{
    open_files(SOCK_SEQPACKET);
    start_thread(client, NULL);
    meanwhile(serve);
    plain_canary();
    run_cycles(STRESSED_CYCLES);
    leak_and_check();
    ok(returns > 0 && wrong == 0, "no read is finished as a write: %d faults in %d rounds", wrong, returns);
}

enum transfer { WRITE_PIPE, WRITE_SOCKET, WRITE_VECTOR, SEND, SEND_MESSAGE, RECEIVE_ALL, TRANSFERS };

static void *transfer(void *which)
{
    struct iovec vector[] = {{sent, 10}, {sent, 0}, {sent + 10, BYTES / 2 - 10}, {sent + BYTES / 2, BYTES / 2}};
    const struct msghdr message = {.msg_iov = vector, .msg_iovlen = COUNT(vector)};
    const long calls[TRANSFERS][5] = {{SYS_write, pipe_ends[1], (long)sent, BYTES},
                                      {SYS_write, pair[0], (long)sent, BYTES},
                                      {SYS_writev, pipe_ends[1], (long)vector, COUNT(vector)},
                                      {SYS_sendto, pair[0], (long)sent, BYTES},
                                      {SYS_sendmsg, pair[0], (long)&message},
                                      {SYS_recvfrom, pair[0], (long)received, BYTES, MSG_WAITALL}};
    const long *a = calls[(size_t)which];
    last_started = gettid();
    return (void *)call(a[0], a[1], a[2], a[3], a[4], 0, 0);
}

static void move_piece(enum transfer which, size_t offset, size_t bytes)
{
    const int from = which == WRITE_PIPE || which == WRITE_VECTOR ? pipe_ends[0] : pair[1];
    for (const size_t end = offset + bytes; offset < end;) {
        const ssize_t moved = which == RECEIVE_ALL ? write(pair[1], sent + offset, end - offset)
                                                   : read(from, received + offset, end - offset);
        must(moved > 0);
        offset += moved;
    }
}

static void transfers(void)
{
    open_files(SOCK_STREAM);
    alarm(100);
    for (size_t which = 0; which < TRANSFERS; which++) {
        memset(received, 0, BYTES);
        const pthread_t thread = start_sleeper(transfer, which);
        move_piece(which, 0, BYTES / 8);
        run_cycles(2);
        move_piece(which, BYTES / 8, BYTES - BYTES / 8);
        ok((long)join_thread(thread) == BYTES && !memcmp(sent, received, BYTES), "transfer %zu is whole", which);
    }
    const pthread_t thread = start_sleeper(transfer, WRITE_SOCKET);
    run_cycles(2);
    must(close(pair[1]) == 0);
    ok((long)join_thread(thread) > 0, "one whose peer leaves gives its count, and no SIGPIPE");
}

enum printing { BY_DPRINTF, BY_FWRITE, UNCANCELLABLY };

static void *print(void *how)
{
    memset(received, 'x', BYTES - 1);
    FILE *stream = fdopen(pipe_ends[1], "w");
    if ((size_t)how == UNCANCELLABLY)
        pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, NULL);
    last_started = gettid();
    if ((size_t)how == UNCANCELLABLY)
        return (void *)call(SYS_write, pipe_ends[1], (long)sent, BYTES, 0, 0, 0);
    for (;;)
        if ((size_t)how == BY_FWRITE)
            fwrite(sent, 1, BYTES, stream);
        else
            dprintf(pipe_ends[1], "%s", received);
}

/* glibc exports these under second names, which have no shims. */
ssize_t __write(int, const void *, size_t);
int __poll(struct pollfd *, nfds_t, int), __sigsuspend(const sigset_t *);

static void *block_inside_libc(void *which)
{
    sigset_t none;
    sigemptyset(&none);
    last_started = gettid();
    for (;;)
        if ((size_t)which == 0)
            __write(pipe_ends[1], sent, BYTES);
        else if ((size_t)which == 1)
            __poll(NULL, 0, FOR_EVER);
        else
            __sigsuspend(&none);
}

static void cancel(void *(*run)(void *), size_t argument, const char *name)
{
    must(pipe(pipe_ends) == 0);
    const pthread_t thread = start_sleeper(run, argument);
    run_cycles(2);
    must(pthread_cancel(thread) == 0);
    ok(join_thread(thread) == PTHREAD_CANCELED, "a thread is cancelled in %s", name);
}

static void cancellation(void)
{
    alarm(100);
    cancel(block_inside_libc, 0, "glibc's own write");
    cancel(block_inside_libc, 1, "glibc's own poll");
    cancel(block_inside_libc, 2, "glibc's own sigsuspend");
    cancel(print, BY_DPRINTF, "dprintf");
    cancel(print, BY_FWRITE, "fwrite");
    open_files(SOCK_STREAM);
    const pthread_t thread = start_sleeper(print, UNCANCELLABLY);
    run_cycles(2);
    must(pthread_cancel(thread) == 0);
    move_piece(WRITE_PIPE, 0, BYTES);
    ok((long)join_thread(thread) == BYTES && !memcmp(sent, received, BYTES), "one that has disabled that writes on");
    /* exit would flush the streams of the cancelled threads into their full pipes. */
    _exit(done_testing());
}

static void *read_line(void *unused)
{
    FILE *stream = fdopen(pair[0], "r");
    char line[8];
    last_started = gettid();
    return (void *)(long)(fgets(line, sizeof line, stream) && !strcmp(line, "hi\n"));
}

static void hide_own_calls(void)
{
    must(getuid() != 0 || setuid(65534) == 0);
    must(prctl(PR_SET_DUMPABLE, 0) == 0 && open("/proc/thread-self/syscall", O_RDONLY) < 0);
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

/* For t/sandboxes/summons.t, whose filters may leave the collector no way to wake a thread. No harm must come of that.
 */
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
    const struct test_case cases[] = {{"for-ever", for_ever},
                                      {"coming-and-going", coming_and_going},
                                      {"reads-and-writes", reads_and_writes},
                                      {"transfers", transfers},
                                      {"cancellation", cancellation},
                                      {"after-setuid", after_setuid},
                                      {"timeouts-after-setuid", timeouts_after_setuid},
                                      {"left-alone", left_alone},
                                      {"kernel-aio", kernel_aio, by_verdict},
                                      {"ring-waits", ring_waits, by_verdict},
                                      {"ring-waits-after-setuid", ring_waits_after_setuid, by_verdict},
                                      {"many-spinners", many_spinners},
                                      {"sandboxed", sandboxed},
                                      {"on-signal-stack", on_signal_stack},
                                      {"old-kernel", old_kernel, report_linux_2_6},
                                      {"no-timers", beside_spinner, refuse_timers}};
    return run_cases(argv, cases, COUNT(cases));
}
