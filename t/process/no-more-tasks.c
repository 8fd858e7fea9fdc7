/* A server that gives up the right to new processes and threads, before it has a collector, still reclaims. */
#include "hazard.h"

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

int main(int argc, char **argv)
{
    const struct test_case cases[] = {{"setrlimit", by_setrlimit}, {"prlimit", by_prlimit}};
    return run_cases(argv, cases, COUNT(cases));
}
