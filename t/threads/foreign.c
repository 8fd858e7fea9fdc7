/* Threads that did not come from the program's pthread_create hold pointers too, and are not disturbed. */
#include "hazard.h"

#include <aio.h>
#include <fcntl.h>
#include <linux/futex.h>
#include <mqueue.h>
#include <poll.h>
#include <sched.h>
#include <semaphore.h>
#include <signal.h>
#include <stdatomic.h>
#include <sys/epoll.h>
#include <threads.h>

static volatile int stop;
static atomic_int ticks, lost, interruptions;
static int pipe_ends[2];
static sem_t done;

static void tick(union sigval value)
{
    lost += !canary_intact(value.sival_ptr);
    free(malloc(100));
    ticks++;
}

static void read_done(union sigval value)
{
    lost += !canary_intact(value.sival_ptr);
    sem_post(&done);
}

static void start_helpers(void)
{
    timer_t timer;
    struct sigevent event = {.sigev_notify = SIGEV_THREAD, .sigev_notify_function = tick};
    event.sigev_value.sival_ptr = canary("the value of a timer that starts threads");
    must(timer_create(CLOCK_MONOTONIC, &event, &timer) == 0);
    must(timer_settime(timer, 0, &(struct itimerspec){{0, 5000000}, {0, 5000000}}, NULL) == 0);

    struct aiocb *request = calloc(1, sizeof *request);
    *request = (struct aiocb){.aio_fildes = pipe_ends[0], .aio_buf = malloc(1), .aio_nbytes = 1};
    request->aio_sigevent = (struct sigevent){.sigev_notify = SIGEV_THREAD, .sigev_notify_function = read_done};
    request->aio_sigevent.sigev_value.sival_ptr = canary("the value of a POSIX AIO request");
    must(aio_read(request) == 0);
}

static void glibc_helpers(void)
{
    must(pipe(pipe_ends) == 0 && sem_init(&done, 0, 0) == 0);
    hide(start_helpers);
    leak_and_check();
    must(write(pipe_ends[1], "", 1) == 1 && sem_wait(&done) == 0);
    ok(ticks > 0 && lost == 0, "the read completes, and %d timer threads saw their value", ticks);
}

/* glibc waits for these in a thread of its own, with MSG_WAITALL, for ever. */
static void queue_helper(void)
{
    char name[32];
    snprintf(name, sizeof name, "/rtgc-foreign-%d", getpid());
    const mqd_t queue = mq_open(name, O_CREAT | O_EXCL | O_RDWR, 0600, NULL);
    must(queue != -1 && mq_unlink(name) == 0 && sem_init(&done, 0, 0) == 0);
    struct sigevent event = {.sigev_notify = SIGEV_THREAD, .sigev_notify_function = read_done};
    event.sigev_value.sival_ptr = canary("the value of a queue's notification");
    must(mq_notify(queue, &event) == 0);
    leak_and_check();
    must(mq_send(queue, "", 1, 0) == 0 && sem_wait(&done) == 0);
    is(lost, 0, "the notification comes");
}

static int c11_spinner(void *unused)
{
    spin_holding_canary(&stop);
    return -42;
}

static void c11(void)
{
    thrd_t thread;
    int result = 0;
    must(thrd_create(&thread, c11_spinner, NULL) == thrd_success);
    wait_for_spinner();
    plain_canary();
    leak_and_check();
    stop = 1;
    ok(thrd_join(thread, &result) == thrd_success && result == -42, "thrd_join gives the result");
}

/* These threads share their creator's thread-local storage, so they call nothing. */
static void *volatile handed;

static int raw_spinner(void *unused)
{
    __asm__ volatile("xor %%r13, %%r13; xchg %0, %%r13; 1: pause; jmp 1b" : "+m"(handed) : : "r13");
    return 0;
}

static int raw_sleeper(void *unused)
{
    register void *held __asm__("r13") = NULL;
    __asm__ volatile("xchg %0, %1" : "+m"(handed), "+r"(held));
    for (;;) {
        interruptions += raw_syscall(SYS_nanosleep, (long)&(struct timespec){1000, 0}, 0, 0, 0, 0, 0) != 0;
        __asm__ volatile("" : "+r"(held));
    }
}

static void hand_canary(void)
{
    handed = canary("in a register of a thread made by clone");
}

static void start_raw(int (*run)(void *))
{
    hide(hand_canary);
    int flags = CLONE_VM | CLONE_FS | CLONE_FILES | CLONE_SIGHAND | CLONE_THREAD | CLONE_SYSVSEM;
    must(clone(run, (char *)map_private(64 * KIB) + 64 * KIB, flags, NULL) > 0);
    while (handed)
        sleep_us(100);
}

static void raw_clone(void)
{
    start_raw(raw_sleeper);
    warm_up();
    start_raw(raw_spinner);
    leak_and_check();
    is(interruptions, 0, "its sleep is not interrupted");
}

static long block_raw(int which, long milliseconds)
{
    struct timespec span = {milliseconds / 1000, milliseconds % 1000 * 1000000};
    struct epoll_event event;
    static int word;
    switch (which) {
    case 0:
        return raw_syscall(SYS_nanosleep, (long)&span, 0, 0, 0, 0, 0);
    case 1:
        return raw_syscall(SYS_poll, 0, 0, milliseconds, 0, 0, 0);
    case 2:
        return raw_syscall(SYS_epoll_wait, pipe_ends[1], (long)&event, 1, milliseconds, 0, 0);
    case 3:
        return raw_syscall(SYS_futex, (long)&word, FUTEX_WAIT_PRIVATE, 0, (long)&span, 0, 0);
    case 4:
        return raw_syscall(SYS_pselect6, 0, 0, 0, 0, (long)&span, 0);
    default:
        return raw_syscall(SYS_read, pipe_ends[0], (long)&event, 1, 0, 0, 0);
    }
}

static void *keep_blocking(void *which)
{
    register void *held __asm__("r13") = canary("in a register during raw system call %zu", (size_t)which);
    __asm__ volatile("" : "+r"(held));
    scrub();
    sem_post(&done);
    for (;;) {
        interruptions += block_raw((size_t)which % 6, (size_t)which < 6 ? 1000000 : 3) == -EINTR;
        ticks += (size_t)which >= 6;
        __asm__ volatile("" : "+r"(held));
    }
}

static void raw_calls(void)
{
    must(pipe(pipe_ends) == 0 && sem_init(&done, 0, 0) == 0);
    pipe_ends[1] = epoll_create1(0);
    for (size_t which = 0; which < 11; which++) {
        start_thread(keep_blocking, (void *)which);
        sem_wait(&done);
    }
    leak_and_check();
    is(interruptions, 0, "raw blocking system calls are not interrupted");
    ok(ticks > 0, "and their timeouts still end them (%d times)", ticks);
}

static void *block_once(void *which)
{
    interruptions += block_raw((size_t)which % 5, 1) == -EINTR;
    return NULL;
}

/* Each call starts while cycles are running, and the first as glibc replaces the handler of our signal. */
static void first_raw_calls(void)
{
    pipe_ends[1] = epoll_create1(0);
    for (size_t i = 0; i < 600; i++)
        join_thread(start_thread(block_once, (void *)i));
    ok(interruptions == 0 && rtgc_stat("signals_sent") > 0,
       "a thread's first raw call is not interrupted either (%d were)", interruptions);
}

static void stress(void)
{
    putenv("RTGC_STRESS=1");
}

int main(int argc, char **argv)
{
    const struct test_case cases[] = {
        {"glibc-helpers", glibc_helpers}, {"queue-helper", queue_helper}, {"c11", c11},
        {"raw-clone", raw_clone},         {"raw-calls", raw_calls},       {"first-raw-calls", first_raw_calls, stress}};
    return run_cases(argv, cases, COUNT(cases));
}
