/* A child that is made without fork has a collector of its own, or at least does not wait for its parent's. */
#include "hazard.h"

#include <linux/sched.h>
#include <sched.h>
#include <signal.h>
#include <sys/wait.h>

enum { ALL_WELL = 42 };

static void prepare(void)
{
    plain_canary();
    warm_up();
}

static void check_child(pid_t child, const char *promise)
{
    int status = wait_for(child);
    is(WIFEXITED(status) ? WEXITSTATUS(status) : -1, ALL_WELL, promise);
}

static int reclaim(void)
{
    return leak_and_check_quietly() ? ALL_WELL : 1;
}

static pid_t id_in_child;

static int start(void *argument)
{
    return argument == &id_in_child && id_in_child == getpid() ? reclaim() : 2;
}

static void by_libc(void)
{
    prepare();
    char *top = (char *)map_private(MIB) + MIB;
    pid_t id = 0;
    pid_t child =
        clone(start, top, CLONE_PARENT_SETTID | CLONE_CHILD_SETTID | SIGCHLD, &id_in_child, &id, NULL, &id_in_child);
    check_child(child, "the child reclaims, and its function's result is its status");
    is(id, child, "the optional arguments arrive");
    ok(clone(NULL, top, SIGCHLD, NULL) == -1 && errno == EINVAL, "a missing function is refused");
}

static void by_clone3(void)
{
    prepare();
    struct clone_args arguments = {.exit_signal = SIGCHLD};
    pid_t child = syscall(SYS_clone3, &arguments, sizeof arguments);
    if (child < 0 && errno == ENOSYS) {
        skip("clone3");
        return;
    }
    if (child == 0)
        _exit(reclaim());
    check_child(child, "the child reclaims");
    ok(syscall(SYS_clone3, NULL, sizeof arguments) == -1 && errno == EFAULT, "bad arguments are refused");
}

static void past_the_shims(void)
{
    prepare();
    pid_t child = raw_syscall(SYS_fork, 0, 0, 0, 0, 0, 0);
    if (child == 0) {
        uint64_t throttles = rtgc_stat("throttles");
        for (int i = 0; i < 1024 && rtgc_stat("throttles") == throttles; i++)
            must(malloc(256 * KIB));
        _exit(rtgc_stat("throttles") == throttles ? ALL_WELL : 1);
    }
    check_child(child, "the child is not slowed for a collector that it does not have");
}

int main(int argc, char **argv)
{
    const struct test_case cases[] = {{"clone", by_libc}, {"clone3", by_clone3}, {"inline", past_the_shims}};
    return run_cases(argv, cases, COUNT(cases));
}
