/* What io_uring, kernel AIO and FUSE hold cannot be seen, so under RTGC_LEAKS=reclaim the library stops and says why.
 */
#include "hazard.h"

#include <fcntl.h>
#include <linux/aio_abi.h>
#include <linux/io_uring.h>
#include <mqueue.h>
#include <poll.h>
#include <semaphore.h>
#include <signal.h>

static long (*call)(long number, long a, long b, long c, long d);
static int pipe_ends[2];
static bool available;

static long through_libc(long number, long a, long b, long c, long d)
{
    return syscall(number, a, b, c, d, 0, 0);
}

/* As liburing does. */
static long directly(long number, long a, long b, long c, long d)
{
    return raw_syscall(number, a, b, c, d, 0, 0);
}

static void submit_to_ring(void)
{
    struct io_uring_params p = {0};
    int ring = call(SYS_io_uring_setup, 4, (long)&p, 0, 0);
    if (!(available = ring >= 0))
        return;
    char *queue = mmap(NULL, PAGE, PROT_READ | PROT_WRITE, MAP_SHARED, ring, IORING_OFF_SQ_RING);
    struct io_uring_sqe *entry = mmap(NULL, PAGE, PROT_READ | PROT_WRITE, MAP_SHARED, ring, IORING_OFF_SQES);
    must(queue != MAP_FAILED && entry != MAP_FAILED);
    *entry = (struct io_uring_sqe){.opcode = IORING_OP_POLL_ADD, .fd = pipe_ends[0], .poll_events = POLLIN};
    entry->user_data = (uintptr_t)canary("the data of an io_uring request");
    __atomic_store_n((unsigned *)(queue + p.sq_off.tail), 1, __ATOMIC_RELEASE);
    must(call(SYS_io_uring_enter, ring, 1, 0, 0) == 1);
    memset(entry, 0, sizeof *entry);
}

static void submit_to_aio(void)
{
    aio_context_t context = 0;
    if (!(available = call(SYS_io_setup, 4, (long)&context, 0, 0) == 0))
        return;
    static struct iocb request, *requests[] = {&request};
    request = (struct iocb){.aio_lio_opcode = IOCB_CMD_POLL, .aio_fildes = pipe_ends[0], .aio_buf = POLLIN};
    request.aio_data = (uintptr_t)canary("the data of an AIO request");
    must(call(SYS_io_submit, context, 1, (long)requests, 0) == 1);
    request.aio_data = 0;
}

static void run(void (*submit)(void), const char *facility)
{
    must(pipe(pipe_ends) == 0);
    warm_up();
    hide(submit);
    if (available)
        leak_and_check_stopped(facility);
    else
        skip(facility);
}

static void ring_by_libc(void)
{
    call = through_libc;
    run(submit_to_ring, "io_uring");
}

static void ring_directly(void)
{
    call = directly;
    run(submit_to_ring, "io_uring");
}

static void aio_by_libc(void)
{
    call = through_libc;
    run(submit_to_aio, "AIO");
}

static void aio_directly(void)
{
    call = directly;
    run(submit_to_aio, "AIO");
}

static uintptr_t handle;

/* A file system gives the kernel pointers as its file handles, and gets them back with each request. */
static void open_fuse(void)
{
    available = open("/dev/fuse", O_RDWR) >= 0;
    handle = ~(uintptr_t)canary("a file handle");
}

static void fuse(void)
{
    run(open_fuse, "FUSE");
}

static sem_t notified;
static mqd_t queue;

static void on_message(union sigval value)
{
    if (canary_intact(value.sival_ptr))
        sem_post(&notified);
}

/* glibc copies the attributes to a block and gives the kernel the only pointer to it. */
static void ask_for_thread(void)
{
    char name[32];
    snprintf(name, sizeof name, "/rtgc-%d", getpid());
    queue = mq_open(name, O_RDWR | O_CREAT | O_EXCL, 0600, &(struct mq_attr){.mq_maxmsg = 1, .mq_msgsize = 8});
    pthread_attr_t attributes;
    pthread_attr_init(&attributes);
    struct sigevent event = {.sigev_notify = SIGEV_THREAD, .sigev_notify_function = on_message};
    event.sigev_notify_attributes = &attributes;
    event.sigev_value.sival_ptr = canary("the value of a notification");
    must(available = mq_unlink(name) == 0 && mq_notify(queue, &event) == 0);
}

static void queue_thread(void)
{
    sem_init(&notified, 0, 0);
    run(ask_for_thread, "mq_notify");
    ok(mq_send(queue, "", 1, 0) == 0 && sem_wait(&notified) == 0, "the notification arrives");
}

int main(int argc, char **argv)
{
    const struct test_case cases[] = {{"io_uring", ring_by_libc},
                                      {"raw-io_uring", ring_directly},
                                      {"aio", aio_by_libc},
                                      {"raw-aio", aio_directly},
                                      {"fuse", fuse},
                                      {"mq_notify", queue_thread}};
    return run_cases(argv, cases, COUNT(cases));
}
