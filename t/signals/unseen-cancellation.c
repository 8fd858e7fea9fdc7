/* A thread in a call that no shim sees can be cancelled after cycles have run, unless it has disabled that. */
#include "unseen-transfers.h"

#include <poll.h>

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

int main(int argc, char **argv)
{
    const struct test_case cases[] = {{"cancellation", cancellation}};
    return run_cases(argv, cases, COUNT(cases));
}
