/* A thread that sleeps on a local array has live frames below its stack pointer, so no short cut may start there. */
#include "support.h"

#include "core/threads/stack_map.h"
#include "core/trace/idle_stacks.h"

#include <semaphore.h>
#include <ucontext.h>

enum { SLEEPERS = 40, ARRAY_BYTES = 16384 };

static struct thread *newest;
static sem_t started;

static void sleep_for_good(void)
{
    newest = this_thread.record;
    sem_post(&started);
    for (;;)
        pause();
}

static void *sleep_plainly(void *unused)
{
    sleep_for_good();
    return unused;
}

static void *sleep_on_array(void *unused)
{
    char array[ARRAY_BYTES];
    ucontext_t here, there;
    must(getcontext(&there) == 0);
    there.uc_stack = (stack_t){.ss_sp = array, .ss_size = sizeof array};
    makecontext(&there, sleep_for_good, 0);
    swapcontext(&here, &there);
    return unused;
}

static const struct thread *start_sleeper(void *(*run)(void *))
{
    start_thread(run, NULL);
    must(sem_wait(&started) == 0);
    while (!(atomic_load(&newest->state) & THREAD_DORMANT))
        sleep_us(100);
    return newest;
}

int main(void)
{
    must(sem_init(&started, 0, 0) == 0);
    const struct thread *inner = start_sleeper(sleep_on_array), *plain = NULL;
    for (int i = 0; i < SLEEPERS; i++)
        plain = start_sleeper(sleep_plainly);
    ok(range_bytes(stack_map_live_part(plain)), "the live part of an ordinary sleeper's stack is known");
    ok(!range_bytes(stack_map_live_part(inner)), "that of one on a local array is not");
    ok(idle_stacks_choose() && plain->idle_state, "an ordinary sleeper's stack is idle");
    ok(!inner->idle_state, "that of one on a local array is not");
    return done_testing();
}
