/* A block stays while the only pointer to it is the value of a timer or of a queued signal. */
#include "hazard.h"

#include <fcntl.h>
#include <mqueue.h>
#include <signal.h>
#include <time.h>

static timer_t timer;
static mqd_t queue;

static struct sigevent *by_signal(struct sigevent *event, const char *name)
{
    *event = (struct sigevent){.sigev_notify = SIGEV_SIGNAL, .sigev_signo = SIGRTMIN};
    event->sigev_value.sival_ptr = canary("%s", name);
    return event;
}

static void hide_all(void)
{
    struct sigevent event;
    must(timer_create(CLOCK_MONOTONIC, by_signal(&event, "a timer's value"), &timer) == 0);
    must(mq_notify(queue, by_signal(&event, "a message queue's notification")) == 0);
    must(sigqueue(getpid(), SIGRTMIN, (union sigval){.sival_ptr = canary("a pending signal's value")}) == 0);
    must(pthread_sigqueue(pthread_self(), SIGRTMIN, (union sigval){.sival_ptr = canary("a thread's signal")}) == 0);

    siginfo_t info = {.si_signo = SIGRTMIN, .si_code = SI_QUEUE};
    info.si_value.sival_ptr = canary("a signal queued through syscall()");
    must(syscall(SYS_rt_sigqueueinfo, getpid(), SIGRTMIN, &info) == 0);
}

/* 512 MiB of blocks whose timers are gone, which must not be kept. */
static void deleted_timers(void)
{
    for (int i = 0; i < 4096; i++) {
        timer_t brief;
        struct sigevent event = {.sigev_notify = SIGEV_NONE};
        event.sigev_value.sival_ptr = memset(malloc(128 * KIB), 1, 128 * KIB);
        must(timer_create(CLOCK_MONOTONIC, &event, &brief) == 0 && timer_delete(brief) == 0);
    }
}

int main(void)
{
    char name[32];
    snprintf(name, sizeof name, "/rtgc-%d", getpid());
    queue = mq_open(name, O_RDWR | O_CREAT | O_EXCL, 0600, &(struct mq_attr){.mq_maxmsg = 1, .mq_msgsize = 8});
    must(queue >= 0 && mq_unlink(name) == 0);
    sigset_t set;
    sigemptyset(&set);
    sigaddset(&set, SIGRTMIN);
    sigprocmask(SIG_BLOCK, &set, NULL);

    hide(hide_all);
    hide(deleted_timers);
    leak_and_check();

    must(timer_settime(timer, 0, &(struct itimerspec){.it_value.tv_nsec = 1}, NULL) == 0);
    must(mq_send(queue, "", 1, 0) == 0);
    int intact = 0;
    for (siginfo_t info; intact < 5 && sigwaitinfo(&set, &info) == SIGRTMIN && canary_intact(info.si_ptr);)
        intact++;
    is(intact, 5, "each signal brings its pointer back");
    return done_testing();
}
