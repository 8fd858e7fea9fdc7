/* A library may have every task in /proc give up a privilege, by signal 33, and wait until each has. libcap's libpsx
 * does. The wait ends, no thread of ours keeps the privilege, and both glibc and the collector can still use the
 * signal. */
#include "hazard.h"

#include <dirent.h>
#include <dlfcn.h>
#include <signal.h>
#include <stdatomic.h>
#include <sys/prctl.h>

enum { SHARED_SIGNAL = 33, THREADS = 6, MOST_TASKS = 4096, ROUNDS = 20 };

struct kernel_action {
    void (*handler)(int, siginfo_t *, void *);
    unsigned long flags, restorer, mask;
};

static struct kernel_action former;
static atomic_bool gathering;
static atomic_int answers[MOST_TASKS], answer_count, held, failures;
static long (*drop)(void);

/* Calls `visit` on every task but the caller, and returns for how many it was false. It does not allocate. */
static int count_tasks_failing(bool (*visit)(pid_t), DIR *tasks)
{
    int count = 0;
    rewinddir(tasks);
    for (const struct dirent *entry; (entry = readdir(tasks));)
        count += atoi(entry->d_name) && atoi(entry->d_name) != gettid() && !visit(atoi(entry->d_name));
    return count;
}

static void on_signal(int number, siginfo_t *info, void *context)
{
    if (!gathering || info->si_code != SI_TKILL) {
        if (former.handler)
            former.handler(number, info, context);
        return;
    }
    failures += drop() != 0;
    held++;
    answers[answer_count++] = gettid();
    while (gathering)
        sched_yield();
    held--;
}

static pid_t asked[MOST_TASKS];
static int asked_count;

static bool has_answered(pid_t task)
{
    bool was_asked = false, answered = false;
    for (int i = 0; i < asked_count; i++)
        was_asked |= asked[i] == task;
    if (!was_asked) {
        must(asked_count < MOST_TASKS);
        syscall(SYS_tkill, asked[asked_count++] = task, SHARED_SIGNAL);
    }
    for (int i = 0; i < answer_count; i++)
        answered |= answers[i] == task;
    return answered;
}

static void take_signal(void)
{
    struct kernel_action action;
    must(syscall(SYS_rt_sigaction, SHARED_SIGNAL, NULL, &action, sizeof action.mask) == 0);
    if (action.handler == on_signal)
        return;
    former = action;
    action.handler = on_signal;
    must(syscall(SYS_rt_sigaction, SHARED_SIGNAL, &action, NULL, sizeof action.mask) == 0);
}

static void on_all_threads(long (*what)(void))
{
    DIR *tasks = opendir("/proc/self/task");
    take_signal();
    must((drop = what)() == 0);
    asked_count = 0;
    answer_count = 0;
    for (int i = 0; i < MOST_TASKS; i++)
        answers[i] = 0;
    gathering = true;
    for (int clean = 0; clean < 2; sched_yield())
        clean = count_tasks_failing(has_answered, tasks) ? 0 : clean + 1;
    gathering = false;
    while (held)
        sched_yield();
    closedir(tasks);
}

static long forgo_privileges(void)
{
    return syscall(SYS_prctl, PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0);
}

/* The library's thread steps aside for this one. */
static long keep_group(void)
{
    return syscall(SYS_setgid, getgid());
}

static bool has_forgone(pid_t task)
{
    char path[64];
    snprintf(path, sizeof path, "/proc/self/task/%d/status", task);
    return proc_number(path, "NoNewPrivs:") != 0;
}

static void check_afterwards(void)
{
    DIR *tasks = opendir("/proc/self/task");
    is(count_tasks_failing(has_forgone, tasks), 0, "no task keeps the privilege");
    leak_and_check();
    is(count_tasks_failing(has_forgone, tasks), 0, "nor has it after more cycles");
}

static void *allocate(void *unused)
{
    for (;; sleep_us(5000))
        leak(64 * KIB);
    return unused;
}

static void by_signal(void)
{
    for (int i = 0; i < THREADS; i++)
        start_thread(allocate, NULL);
    plain_canary();
    for (int round = 0; round < ROUNDS; round++) {
        rtgc_collect();
        on_all_threads(round % 2 ? forgo_privileges : keep_group);
    }
    is(failures, 0, "every thread made the call");
    ok(setgid(getgid()) == 0, "glibc's own use of the signal still works");
    check_afterwards();
}

/* Before version 2.72 it signals only the threads that it has seen start. */
static void by_libpsx(void)
{
    void *library = dlopen("libpsx.so.2", RTLD_NOW);
    if (!library) {
        skip("libpsx");
        return;
    }
    long (*psx_syscall6)(long, long, long, long, long, long, long) = dlsym(library, "psx_syscall6");
    plain_canary();
    warm_up();
    is(psx_syscall6(SYS_prctl, PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0, 0), 0, "psx_syscall6 ends");
    check_afterwards();
}

int main(int argc, char **argv)
{
    const struct test_case cases[] = {{"by-signal", by_signal}, {"libpsx", by_libpsx}};
    return run_cases(argv, cases, COUNT(cases));
}
