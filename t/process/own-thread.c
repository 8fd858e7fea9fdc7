/* A program that needs to be alone, or that changes what its threads may do, is not hindered by the collector's thread.
 */
#include "hazard.h"

#include <fcntl.h>
#include <grp.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sched.h>
#include <sys/prctl.h>
#include <sys/wait.h>

/* Asks in a child that the library knows nothing of. */
static bool has_user_namespaces(void)
{
    pid_t child = raw_syscall(SYS_fork, 0, 0, 0, 0, 0, 0);
    if (child == 0)
        raw_syscall(SYS_exit, raw_syscall(SYS_unshare, CLONE_NEWUSER | CLONE_NEWNS, 0, 0, 0, 0, 0) != 0, 0, 0, 0, 0, 0);
    return wait_for(child) == 0 || (skip("user namespaces"), false);
}

static void unshares(void)
{
    if (!has_user_namespaces())
        return;
    plain_canary();
    warm_up();
    int failures = 0;
    for (int i = 0; i < 40; i++) {
        leak(4 * MIB);
        failures += (i % 2 ? unshare(CLONE_THREAD) : syscall(SYS_unshare, CLONE_VM)) != 0;
    }
    is(failures, 0, "unshare finds the program alone, in any phase");
    ok(unshare(CLONE_NEWUSER | CLONE_NEWNS) == 0, "and enters a user namespace");
    leak_and_check();
}

static void joins_namespace(void)
{
    if (!has_user_namespaces())
        return;
    int ready[2], finish[2];
    char byte, path[64];
    must(pipe(ready) == 0 && pipe(finish) == 0);
    pid_t owner = fork();
    if (owner == 0) {
        close(finish[1]);
        must(unshare(CLONE_NEWUSER | CLONE_NEWNS) == 0 && write(ready[1], "", 1) == 1);
        _exit(read(finish[0], &byte, 1));
    }
    must(read(ready[0], &byte, 1) == 1);
    snprintf(path, sizeof path, "/proc/%d/ns/user", owner);
    int users = open(path, O_RDONLY);
    snprintf(path, sizeof path, "/proc/%d/ns/mnt", owner);
    int mounts = open(path, O_RDONLY);
    plain_canary();
    warm_up();
    ok(setns(users, CLONE_NEWUSER) == 0, "setns enters a user namespace");
    warm_up();
    ok(setns(mounts, CLONE_NEWNS) == 0, "and a mount namespace");
    close(finish[1]);
    wait_for(owner);
    leak_and_check();
}

/* After this a process can start no thread, and its first child is the new namespace's init. */
static void pid_namespace(void)
{
    if (!has_user_namespaces())
        return;
    plain_canary();
    warm_up();
    must(unshare(CLONE_NEWUSER | CLONE_NEWPID) == 0);
    leak_and_check_kept();
    pid_t child = fork();
    if (child == 0)
        _exit(getpid() != 1 || (leak(64 * MIB), false));
    is(wait_for(child), 0, "the program's first child is process 1, and can allocate");
}

static void *outlive_main(void *main_thread)
{
    join_thread((pthread_t)main_thread);
    plain_canary();
    leak_and_check();
    return NULL;
}

static void finish(void)
{
    if (done_testing())
        _exit(1);
}

static void main_exits(void)
{
    warm_up();
    atexit(finish);
    start_thread(outlive_main, (void *)pthread_self());
    pthread_exit(NULL);
}

static void only_thread_exits(void)
{
    warm_up();
    raw_syscall(SYS_exit, 0, 0, 0, 0, 0, 0);
}

static void raw_exit(void)
{
    is(in_child(only_thread_exits).status, 0, "the process ends when its last thread makes the exit system call");
}

static void *sleep_forever(void *unused)
{
    pause();
    return unused;
}

/* Whether any thread, ours too, still has root's id. */
static bool some_thread_is_root(void)
{
    char command[128];
    snprintf(command, sizeof command, "grep -qE '^(Uid|Gid):.*\\s0(\\s|$)' /proc/%d/task/*/status", getpid());
    return system(command) == 0;
}

static void change_ids(void)
{
    plain_canary();
    start_thread(sleep_forever, NULL);
    if (geteuid() == 0) {
        ok(setgroups(0, NULL) == 0 && setgid(65534) == 0 && setuid(65534) == 0, "root gives up its ids");
        ok(!some_thread_is_root(), "no thread keeps them");
    } else {
        ok(setgid(getgid()) == 0 && setuid(getuid()) == 0, "setuid reaches every thread");
        must(prctl(PR_SET_DUMPABLE, 0) == 0);
    }
    leak_and_check();
    is(prctl(PR_GET_DUMPABLE) == 1, false, "the process stays undumpable");
}

static void setuid_late(void)
{
    warm_up();
    change_ids();
}

static void *work_then_sleep(void *rounds)
{
    for (volatile size_t i = 0; i < (size_t)rounds; i++)
        ;
    return sleep_forever(NULL);
}

/* glibc's setuid waits for every thread to take the signal that is also ours. Some of these threads fall asleep just as
 * the collector signals them. */
static void setuid_with_sleepers(void)
{
    uint64_t random = test_seed();
    for (int i = 0; i < 400; i++) {
        start_thread(work_then_sleep, (void *)(next_random(&random) % 400000));
        sleep_us(500);
    }
    ok(setuid(getuid()) == 0 && rtgc_stat("cycles") > 0, "setuid reaches threads that fell asleep during cycles");
}

static void stress(void)
{
    putenv("RTGC_STRESS=1");
}

/* Kills on everything but what this test and a plain allocator need. */
static void install_strict_filter(bool all_threads)
{
    static const int allowed[] = {SYS_read,   SYS_write,   SYS_exit,  SYS_exit_group, SYS_mmap,         SYS_munmap,
                                  SYS_mremap, SYS_madvise, SYS_futex, SYS_mprotect,   SYS_rt_sigreturn, SYS_brk};
    struct sock_filter code[COUNT(allowed) + 3] = {BPF_STMT(BPF_LD | BPF_W | BPF_ABS, 0)};
    for (size_t i = 0; i < COUNT(allowed); i++)
        code[i + 1] = (struct sock_filter)BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, allowed[i], COUNT(allowed) - i, 0);
    code[COUNT(allowed) + 1] = (struct sock_filter)BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_KILL_PROCESS);
    code[COUNT(allowed) + 2] = (struct sock_filter)BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW);
    struct sock_fprog program = {COUNT(code), code};
    ok(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0, "the program gives up privileges");
    must((all_threads ? syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER, SECCOMP_FILTER_FLAG_TSYNC, &program)
                      : prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &program)) == 0);
    leak_and_check_stopped("seccomp");
}

static void filter_early(void)
{
    plain_canary();
    install_strict_filter(false);
}

static void filter_late(void)
{
    plain_canary();
    warm_up();
    leak(32 * MIB);
    install_strict_filter(true);
}

int main(int argc, char **argv)
{
    const struct test_case cases[] = {{"unshare", unshares},
                                      {"setns", joins_namespace},
                                      {"pid-namespace", pid_namespace},
                                      {"main-exits", main_exits},
                                      {"raw-exit", raw_exit},
                                      {"setuid-early", change_ids},
                                      {"setuid-late", setuid_late},
                                      {"setuid-with-sleepers", setuid_with_sleepers, stress},
                                      {"seccomp-early", filter_early},
                                      {"seccomp-late", filter_late}};
    return run_cases(argv, cases, COUNT(cases));
}
