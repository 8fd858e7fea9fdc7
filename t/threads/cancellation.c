/* A thread can be cancelled inside any shim, and its clean-up handlers run as those of a running thread. */
#include "blocking.h"
#include "hazard.h"

#include <stdatomic.h>

static void *volatile slots[2][PAGE / sizeof(void *)];
static atomic_int cleanups, victim_id;
static int cancelled, rounds;
static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t condition = PTHREAD_COND_INITIALIZER;

static void clean_up(void *unused)
{
    int from = slots[0][0] ? 0 : 1;
    void *pointer = slots[from][0];
    slots[from][0] = NULL;
    free(malloc(100 * KIB));
    slots[!from][0] = pointer;
    pthread_mutex_unlock(&mutex);
    cleanups++;
}

static long wait_on_condition(void)
{
    return pthread_cond_wait(&condition, &mutex);
}

static void *victim(void *call)
{
    pthread_mutex_lock(&mutex);
    pthread_cleanup_push(clean_up, NULL);
    victim_id = gettid();
    for (;;)
        ((long (*)(void))call)();
    pthread_cleanup_pop(0);
    return NULL;
}

static void cancel(long (*call)(void))
{
    victim_id = 0;
    pthread_t thread = start_thread(victim, (void *)call);
    while (!victim_id)
        sleep_us(50);
    if (rounds++ % 2)
        wait_until_asleep(victim_id);
    pthread_cancel(thread);
    cancelled += join_thread(thread) == PTHREAD_CANCELED;
}

static void cancel_in_each(void)
{
    /* These three are no cancellation points. */
    for (size_t i = 0; i < COUNT(blocking_calls); i++) {
        const char *name = blocking_calls[i].name;
        if (strncmp(name, "syscall", 7) && strcmp(name, "semop") && strcmp(name, "semtimedop"))
            cancel(blocking_calls[i].call);
    }
    cancel(wait_on_condition);
}

static void hide_canary(void)
{
    slots[0][0] = canary("moved by clean-up handlers");
}

int main(void)
{
    blocking_setup(1000 * 1000);
    hide(hide_canary);
    meanwhile(cancel_in_each);
    leak_and_check();
    ok(cancelled == rounds && cleanups == rounds, "all %d threads were cancelled and cleaned up", rounds);
    return done_testing();
}
