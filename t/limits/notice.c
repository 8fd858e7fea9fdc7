/* When reclaiming stops for good in a process that is large enough to collect, one line says so, and harms nothing.
 * So does one when it has stalled for long. */
#include "hazard.h"
#include "sandbox.h"

#include <fcntl.h>
#include <stdatomic.h>
#include <sys/resource.h>

static void small_leak(void)
{
    leak(4 * MIB);
}

static void large_leak(void)
{
    leak(128 * MIB);
}

static void install_filter(void)
{
    must(kill_for_call(SYS_reboot));
}

/* Only the collector's thread finds this out. */
static void refuse_listing(void)
{
    refuse_syscall(SYS_readlinkat, ENOENT);
}

static void lose_reader(void)
{
    int ends[2];
    must(pipe(ends) == 0 && dup2(ends[1], STDERR_FILENO) >= 0 && close(ends[0]) == 0);
    refuse_listing();
}

static void forbid_writing(void)
{
    must(kill_for_call(SYS_write));
}

static int data_file;

static void reuse_descriptor(void)
{
    install_filter();
    must(close(STDERR_FILENO) == 0 && dup(data_file) == STDERR_FILENO);
}

static void (*steps[2])(void);

static void run_steps(void)
{
    steps[0]();
    steps[1]();
    _exit(!*rtgc_stat_text("stopped_reason"));
}

static void expect(void (*first)(void), void (*second)(void), const char *reason, const char *name)
{
    steps[0] = first, steps[1] = second;
    const struct outcome outcome = in_child(run_steps);
    char line[256] = "";
    if (reason)
        snprintf(line, sizeof line, "rtgc: not reclaiming leaks: %s\n", reason);
    if (!ok(outcome.status == 0 && strcmp(outcome.errors, line) == 0, "%s", name))
        fprintf(stderr, "# wait status %#x, printed: %s\n", outcome.status, outcome.errors);
}

static void by_default(void)
{
    const char *filter = "the program installed a seccomp filter";
    expect(large_leak, install_filter, filter, "a large process is told at once");
    expect(install_filter, small_leak, NULL, "a small one is not told");
    expect(install_filter, large_leak, filter, "until it grows");
    expect(refuse_listing, large_leak, "/proc is not available", "what the collector finds out is told too");
    expect(lose_reader, large_leak, NULL, "a pipe with no reader raises no SIGPIPE");
    expect(forbid_writing, large_leak, NULL, "a filter that would kill for the line gets none");
    data_file = temporary_file(0);
    expect(reuse_descriptor, large_leak, NULL, "a file may take descriptor 2");
    is(lseek(data_file, 0, SEEK_END), 0, "and is not written to");
}

static atomic_int sleeper;
static int idle_pipe[2];

static void *splice_unseen(void *unused)
{
    const int sink = open("/dev/null", O_WRONLY);
    sleeper = gettid();
    return (void *)raw_syscall(SYS_splice, idle_pipe[0], 0, sink, 0, 1, 0);
}

static void hold_cycles_up(void)
{
    must(pipe(idle_pipe) == 0);
    const pthread_t thread = start_thread(splice_unseen, NULL);
    while (!sleeper)
        sleep_us(100);
    wait_until_asleep(sleeper);
    while (rtgc_stat("abandoned_cycles") < 6) {
        rtgc_collect();
        leak(MIB);
    }
    must(write(idle_pipe[1], "", 1) == 1 && (long)join_thread(thread) == 1);
    leak(4 * MIB);
    rtgc_collect();
    _exit(!rtgc_stat("reclaimed_bytes"));
}

/* The limit does not bind root, which the collector's thread must leave with the program. */
static void refuse_tasks(void)
{
    struct rlimit limit;
    must(getrlimit(RLIMIT_NPROC, &limit) == 0);
    must(setrlimit(RLIMIT_NPROC, &(struct rlimit){0, limit.rlim_max}) == 0 && setuid(getuid() ? getuid() : 65534) == 0);
    large_leak();
    must(setrlimit(RLIMIT_NPROC, &limit) == 0);
    rtgc_collect();
    _exit(!rtgc_stat("reclaimed_bytes"));
}

static void expect_stall(void (*run)(void), const char *reason, const char *name)
{
    static const char start[] = "rtgc: not reclaiming for now: ";
    const struct outcome outcome = in_child(run);
    const char *line = outcome.errors;
    if (!ok(outcome.status == 0 && !strncmp(line, start, sizeof start - 1) && strstr(line, reason) &&
                strchr(line, '\n') == line + strlen(line) - 1,
            "%s is told once, and reclaiming resumes", name))
        fprintf(stderr, "# wait status %#x, printed: %s\n", outcome.status, line);
}

static void stalls(void)
{
    expect_stall(hold_cycles_up, "sleeps in system call 275,", "a thread that holds cycles up");
    expect_stall(refuse_tasks, "RLIMIT_NPROC", "a collector that cannot start");
}

static void keep_leaks(void)
{
    putenv("RTGC_LEAKS=keep");
}

static void asked_for(void)
{
    expect(large_leak, install_filter, NULL, "RTGC_LEAKS=keep is not announced");
}

int main(int argc, char **argv)
{
    const struct test_case cases[] = {{"default", by_default}, {"stalls", stalls}, {"keep", asked_for, keep_leaks}};
    return run_cases(argv, cases, COUNT(cases));
}
