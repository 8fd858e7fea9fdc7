/* A server that gives up the right to new processes and threads, before it has a collector, still reclaims. */
#include "hazard.h"
#include "sandbox.h"

#include <sys/resource.h>

#define NOBODY 65534

static const struct rlimit none = {0, 0};

/* The limit does not bind root. */
static void become_ordinary(void)
{
    must(geteuid() != 0 || setuid(NOBODY) == 0);
    plain_canary();
}

static void check(int result)
{
    must(result == 0);
    const pid_t child = fork();
    if (child == 0)
        _exit(0);
    ok(child < 0 && errno == EAGAIN, "the limit is in force");
    leak_and_check();
}

static void by_setrlimit(void)
{
    become_ordinary();
    ok(syscall(SYS_setrlimit, RLIMIT_NPROC, 8L) == -1 && errno == EFAULT, "a bad address is refused");
    check(setrlimit(RLIMIT_NPROC, &none));
}

static void by_prlimit(void)
{
    become_ordinary();
    check(prlimit(getpid(), RLIMIT_NPROC, &none, NULL));
}

static void *give_up_rights(void *unused)
{
    must(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0 && setrlimit(RLIMIT_NPROC, &none) == 0);
    return unused;
}

static pthread_barrier_t all_started;

static void *give_up_rights_together(void *unused)
{
    pthread_barrier_wait(&all_started);
    return give_up_rights(unused);
}

/* Giving up a privilege ends the collector's thread, which could not be started again. */
static void in_every_thread(void)
{
    pthread_t threads[4];
    become_ordinary();
    warm_up();
    must(pthread_barrier_init(&all_started, NULL, COUNT(threads)) == 0);
    for (size_t i = 0; i < COUNT(threads); i++)
        threads[i] = start_thread(give_up_rights_together, NULL);
    for (size_t i = 0; i < COUNT(threads); i++)
        join_thread(threads[i]);
    give_up_rights(NULL);
    check(0);
}

static void *sleep_unseen(void *unused)
{
    raw_syscall(SYS_nanosleep, (long)&(struct timespec){1000, 0}, 0, 0, 0, 0, 0);
    return unused;
}

static void filter_something(void)
{
    must(kill_for_call(SYS_reboot));
}

/* Vetting a call takes a child process, and waking that thread takes vetted calls. */
static void under_a_filter(void)
{
    start_thread(sleep_unseen, NULL);
    become_ordinary();
    check(setrlimit(RLIMIT_NPROC, &none));
}

int main(int argc, char **argv)
{
    const struct test_case cases[] = {{"setrlimit", by_setrlimit},
                                      {"prlimit", by_prlimit},
                                      {"in-every-thread", in_every_thread},
                                      {"under-a-filter", under_a_filter, filter_something}};
    return run_cases(argv, cases, COUNT(cases));
}
