/* The descriptor table is the program's alone. */
#include "hazard.h"

#include <fcntl.h>
#include <poll.h>
#include <sys/resource.h>

static int surprises, rounds;

static void open_and_close(void)
{
    int files[64];
    for (int i = 0; i < 64; i++)
        surprises += (files[i] = open("/dev/null", O_RDONLY)) != 3 + i;
    for (int i = 0; i < 64; i++)
        close(files[i]);
    surprises += fcntl(3 + rounds++ % 1021, F_GETFD) != -1;
    sleep_us(100);
}

static void lowest_free(void)
{
    closefrom(3);
    plain_canary();
    meanwhile(open_and_close);
    leak_and_check();
    ok(surprises == 0, "open gave the lowest free number every time in %d rounds", rounds);
}

static void closes_and_reuses(void)
{
    plain_canary();
    warm_up();
    must(raw_syscall(SYS_close_range, 3, ~0u, 0, 0, 0, 0) == 0);
    int file = temporary_file(0);
    for (int i = file + 1; i < 1024; i++)
        dup2(file, i);
    leak_and_check();
    int intact = 0;
    for (int i = file; i < 1024; i++)
        intact += lseek(i, 0, SEEK_END) == 0;
    is(intact, 1024 - file, "descriptors that took every number are open and unwritten");
}

/* A copy of a descriptor in the collector's thread, or in a snapshot child, would keep a pipe open. */
static void close_a_pipe(void)
{
    int ends[2];
    must(pipe(ends) == 0);
    sleep_us(500);
    close(ends[1]);
    surprises += poll(&(struct pollfd){ends[0], POLLIN}, 1, 0) != 1;
    close(ends[0]);
    rounds++;
}

static void close_means_closed(void)
{
    int early[2];
    must(pipe(early) == 0);
    plain_canary();
    meanwhile(close_a_pipe);
    leak_and_check();
    close(early[1]);
    is(poll(&(struct pollfd){early[0], POLLIN}, 1, 0), 1, "a pipe older than the collector ends when it is closed");
    ok(surprises == 0, "so did %d others, at once", rounds);
}

static void table_full(void)
{
    must(setrlimit(RLIMIT_NOFILE, &(struct rlimit){32, 32}) == 0);
    while (dup(STDERR_FILENO) >= 0)
        ;
    plain_canary();
    leak_and_check();
}

static void as_in_old_docker(void)
{
    refuse_syscall(SYS_close_range, ENOSYS);
    refuse_syscall(SYS_unshare, EPERM);
}

/* Such a collector is born with a copy of the table. */
static void closed_after_start(void)
{
    for (int i = 0; i < 256; i++) {
        int ends[2];
        must(pipe(ends) == 0);
        leak(MIB / 2);
        close(ends[1]);
        surprises += poll(&(struct pollfd){ends[0], POLLIN}, 1, 0) != 1;
        close(ends[0]);
    }
    ok(surprises == 0 && rtgc_stat("cycles"), "a pipe ends when the thread that started the collector closes it");
}

int main(int argc, char **argv)
{
    const struct test_case cases[] = {{"lowest-free", lowest_free},
                                      {"closes-and-reuses", closes_and_reuses},
                                      {"close-means-closed", close_means_closed},
                                      {"table-full", table_full},
                                      {"old-lowest-free", lowest_free, as_in_old_docker},
                                      {"old-closed-after-start", closed_after_start, as_in_old_docker},
                                      {"old-table-full", table_full, as_in_old_docker}};
    return run_cases(argv, cases, COUNT(cases));
}
