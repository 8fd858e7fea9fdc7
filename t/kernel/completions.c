/* A block stays while the only pointer to it is the value of the signal that says an asynchronous request is done. */
#include "hazard.h"

#include <aio.h>
#include <fcntl.h>
#include <netdb.h>
#include <signal.h>

static int file, expected;
static char byte;
static struct aiocb requests[8];
static struct aiocb64 wide_requests[4];
static struct gaicb lookup;

static struct sigevent by_signal(const char *name)
{
    expected++;
    return (struct sigevent){
        .sigev_notify = SIGEV_SIGNAL, .sigev_signo = SIGRTMIN, .sigev_value.sival_ptr = canary("%s", name)};
}

#define REQUEST(name)                                                                      \
    {                                                                                      \
        .aio_fildes = file, .aio_lio_opcode = LIO_READ, .aio_buf = &byte, .aio_nbytes = 1, \
        .aio_sigevent = by_signal(name)                                                    \
    }

static struct aiocb *request(const char *name)
{
    static size_t used;
    requests[used] = (struct aiocb)REQUEST(name);
    return &requests[used++];
}

static struct aiocb64 *wide_request(const char *name)
{
    static size_t used;
    wide_requests[used] = (struct aiocb64)REQUEST(name);
    return &wide_requests[used++];
}

static void submit(void)
{
    must(aio_read(request("aio_read")) == 0 && aio_read64(wide_request("aio_read64")) == 0);
    must(aio_write(request("aio_write")) == 0 && aio_write64(wide_request("aio_write64")) == 0);
    must(aio_fsync(O_SYNC, request("aio_fsync")) == 0 && aio_fsync64(O_DSYNC, wide_request("aio_fsync64")) == 0);
    must(lio_listio(LIO_WAIT, (struct aiocb *[]){request("in a list that is waited for")}, 1, NULL) == 0);
    struct sigevent event = by_signal("lio_listio");
    must(lio_listio(LIO_NOWAIT, (struct aiocb *[]){NULL, request("in a list")}, 2, &event) == 0);
    event = by_signal("lio_listio64");
    must(lio_listio64(LIO_NOWAIT, (struct aiocb64 *[]){wide_request("in a 64-bit list")}, 1, &event) == 0);

    static const struct addrinfo numeric = {.ai_flags = AI_NUMERICHOST, .ai_family = AF_INET};
    lookup = (struct gaicb){.ar_name = "127.0.0.1", .ar_request = &numeric};
    event = by_signal("getaddrinfo_a");
    must(getaddrinfo_a(GAI_NOWAIT, (struct gaicb *[]){&lookup}, 1, &event) == 0);
}

/* libc's helper threads end when they have been idle for a while. */
static void forget_requests(void)
{
    while (proc_number("/proc/self/status", "Threads:") > 1)
        sleep_us(10000);
    memset(requests, 0, sizeof requests);
    memset(wide_requests, 0, sizeof wide_requests);
}

/* Stacks that glibc keeps for later threads would hold the values. */
static void keep_no_stacks(void)
{
    putenv("GLIBC_TUNABLES=glibc.pthread.stack_cache_size=0");
}

static void *do_nothing(void *unused)
{
    return unused;
}

static void signals(void)
{
    sigset_t set;
    sigemptyset(&set);
    sigaddset(&set, SIGRTMIN);
    sigprocmask(SIG_BLOCK, &set, NULL);
    file = temporary_file(PAGE);
    hide(submit);
    forget_requests();
    /* A detached thread cannot unmap its own stack, so that is left to the next one that is joined. */
    join_thread(start_thread(do_nothing, NULL));
    leak_and_check();
    int intact = 0;
    for (siginfo_t info; sigtimedwait(&set, &info, &(struct timespec){0}) == SIGRTMIN;)
        intact += canary_intact(info.si_ptr);
    is(intact, expected, "each signal brings its pointer back");
}

/* 512 MiB of requests that ask for no signal, which must not be kept. */
static void silent(void)
{
    file = temporary_file(PAGE);
    for (int i = 0; i < 4096; i++) {
        struct aiocb *block = memset(malloc(128 * KIB), 0, 128 * KIB);
        block->aio_fildes = file;
        block->aio_sigevent.sigev_notify = i % 2 ? SIGEV_NONE : SIGEV_SIGNAL;
        block->aio_sigevent.sigev_value.sival_ptr = block;
        must(aio_read(block) == 0);
        while (aio_error(block) == EINPROGRESS)
            aio_suspend((const struct aiocb *[]){block}, 1, NULL);
    }
    plain_canary();
    leak_and_check();
}

int main(int argc, char **argv)
{
    const struct test_case cases[] = {{"signals", signals, keep_no_stacks}, {"silent", silent}};
    return run_cases(argv, cases, COUNT(cases));
}
