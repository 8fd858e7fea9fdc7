/* The epoll sets of every thread are found, also when threads have descriptor tables of their own. */
#include "hazard.h"

#include <sched.h>
#include <semaphore.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>

static sem_t ready, finish;
static int (*separate)(void);

static void watch(void)
{
    struct epoll_event event = {EPOLLIN,
                                {canary("epoll data of the %s thread", gettid() == getpid() ? "first" : "second")}};
    must(epoll_ctl(epoll_create1(0), EPOLL_CTL_ADD, eventfd(1, 0), &event) == 0);
}

static void *second_thread(void *unused)
{
    bool separated = separate() == 0;
    if (separated)
        hide(watch);
    else
        skip("way to unshare descriptors");
    sem_post(&ready);
    sem_wait(&finish);
    return unused;
}

static void run(int (*way)(void))
{
    separate = way;
    sem_init(&ready, 0, 0);
    sem_init(&finish, 0, 0);
    pthread_t thread = start_thread(second_thread, NULL);
    sem_wait(&ready);
    hide(watch);
    leak_and_check();
    sem_post(&finish);
    join_thread(thread);
}

static int by_unshare(void)
{
    return unshare(CLONE_FILES);
}

static int by_close_range(void)
{
    return close_range(1000, ~0U, CLOSE_RANGE_UNSHARE);
}

static void unshares(void)
{
    run(by_unshare);
}

static void closes_range(void)
{
    run(by_close_range);
}

static int sleep_forever(void *unused)
{
    for (;;)
        raw_syscall(SYS_pause, 0, 0, 0, 0, 0, 0);
}

/* The new thread gets a copy of the table, and then has the only descriptor of the set. */
static void clones(void)
{
    hide(watch);
    must(clone(sleep_forever, (char *)map_private(MIB) + MIB, CLONE_VM | CLONE_SIGHAND | CLONE_THREAD, NULL) > 0);
    closefrom(STDERR_FILENO + 1);
    leak_and_check();
}

static void without_kcmp(void)
{
    refuse_syscall(SYS_kcmp, EPERM);
}

int main(int argc, char **argv)
{
    const struct test_case cases[] = {
        {"unshare", unshares}, {"close_range", closes_range}, {"clone", clones}, {"no-kcmp", unshares, without_kcmp}};
    return run_cases(argv, cases, COUNT(cases));
}
