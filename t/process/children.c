/* Children of every kind, started in any phase of a cycle. The program sees only the children that it started. */
#include "hazard.h"

#include <sched.h>
#include <signal.h>
#include <spawn.h>
#include <stdatomic.h>
#include <sys/prctl.h>
#include <sys/wait.h>

static int children, failures;
static atomic_int signals;
static void *volatile kept;

static void count(int status)
{
    children++;
    if (status != 0) {
        failures++;
        fprintf(stderr, "# a child ended with wait status %#x\n", status);
    }
}

static void hide_canary(void)
{
    kept = canary("inherited");
}

static void fork_and_collect(void)
{
    pid_t child = fork();
    if (child == 0) {
        uint64_t cycles = rtgc_stat("cycles");
        leak(MIB);
        rtgc_collect();
        leak(MIB);
        _exit(!canary_intact(kept) || rtgc_stat("cycles") < cycles + 2 || *rtgc_stat_text("stopped_reason"));
    }
    count(wait_for(child));
}

static void any_phase(void)
{
    hide(hide_canary);
    meanwhile(fork_and_collect);
    leak_and_check();
    ok(failures == 0, "%d children, forked while another thread leaked, each collected", children);
}

static void both_leak(void)
{
    hide(hide_canary);
    warm_up();
    leak(24 * MIB);
    pid_t child = fork();
    plain_canary();
    if (child == 0)
        _exit(!leak_and_check_quietly());
    leak_and_check();
    is(wait_for(child), 0, "the child does the same at the same time");
}

static void *volatile in_handlers;

static void allocate_in_handler(void)
{
    free(in_handlers);
    in_handlers = malloc(100 * KIB);
}

static void spawn_each_way(void)
{
    char *arguments[] = {"true", NULL}, line[16];
    pid_t child = vfork();
    if (child == 0) {
        signal(SIGUSR1, SIG_DFL);
        close(STDIN_FILENO);
        execv("/bin/true", arguments);
        _exit(1);
    }
    count(wait_for(child));
    must(posix_spawn(&child, "/bin/true", NULL, NULL, arguments, environ) == 0);
    count(wait_for(child));
    count(system("exit 0"));
    FILE *output = popen("echo hello", "r");
    count(!fgets(line, sizeof line, output) || strcmp(line, "hello\n") != 0);
    count(pclose(output));

    if ((child = fork()) == 0)
        _exit(!malloc(MIB));
    count(wait_for(child));
    if ((child = _Fork()) == 0)
        _exit(usleep(100));
    count(wait_for(child));
    if ((child = raw_syscall(SYS_fork, 0, 0, 0, 0, 0, 0)) == 0)
        _exit(usleep(100));
    count(wait_for(child));
}

static void note_signal(int signal)
{
    signals++;
}

static void spawns(void)
{
    signal(SIGUSR1, note_signal);
    pthread_atfork(allocate_in_handler, allocate_in_handler, allocate_in_handler);
    plain_canary();
    meanwhile(spawn_each_way);
    leak_and_check();
    ok(failures == 0, "vfork, posix_spawn, system, popen, _Fork and raw fork all work (%d children)", children);
    raise(SIGUSR1);
    is(signals, 1, "a vfork child's handlers are its own");
}

static void becomes_daemon(void)
{
    int result[2];
    must(pipe(result) == 0);
    pid_t child = fork();
    if (child == 0) {
        plain_canary();
        warm_up();
        must(daemon(0, 1) == 0);
        alarm(100);
        _exit(write(result[1], &(bool){leak_and_check_quietly()}, 1) != 1);
    }
    close(result[1]);
    bool passed = false;
    ok(wait_for(child) == 0 && read(result[0], &passed, 1) == 1 && passed, "a daemon reclaims its leaks");
}

static void look_for_children(void)
{
    siginfo_t info;
    failures += waitpid(-1, NULL, WNOHANG) != -1 || errno != ECHILD;
    failures += waitid(P_ALL, 0, &info, WEXITED | WSTOPPED | WNOHANG) != -1 || errno != ECHILD;
    children++;
    sleep_us(100);
}

static void no_strangers(void)
{
    signal(SIGCHLD, note_signal);
    pthread_atfork(abort, abort, abort);
    plain_canary();
    meanwhile(look_for_children);
    leak_and_check();
    ok(failures == 0, "wait finds no child in %d looks", children);
    is(signals, 0, "and no SIGCHLD arrives");
}

static void ignores_children(void)
{
    signal(SIGCHLD, SIG_IGN);
    plain_canary();
    leak_and_check();
}

static void *volatile handed;

static int hold_in_register(void *unused)
{
    register void *held __asm__("r13") = NULL;
    raw_syscall(SYS_prctl, PR_SET_PDEATHSIG, SIGKILL, 0, 0, 0, 0);
    __asm__ volatile("xchg %0, %1" : "+m"(handed), "+r"(held));
    for (;;) {
        raw_syscall(SYS_pause, 0, 0, 0, 0, 0, 0);
        __asm__ volatile("" : "+r"(held));
    }
}

static void hand_canary(void)
{
    handed = canary("in a register of a process that shares our memory");
}

static void shares_memory(void)
{
    warm_up();
    hide(hand_canary);
    pid_t child = clone(hold_in_register, (char *)map_private(64 * KIB) + 64 * KIB, CLONE_VM | SIGCHLD, NULL);
    must(child > 0);
    while (handed)
        sleep_us(100);
    leak_and_check_stopped("shares its memory");
    kill(child, SIGKILL);
    wait_for(child);
}

int main(int argc, char **argv)
{
    const struct test_case cases[] = {
        {"any-phase", any_phase},        {"both-leak", both_leak},       {"spawns", spawns},
        {"daemon", becomes_daemon},      {"no-strangers", no_strangers}, {"ignores-children", ignores_children},
        {"shares-memory", shares_memory}};
    return run_cases(argv, cases, COUNT(cases));
}
