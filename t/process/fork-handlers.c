/* A fork handler that was registered before the library's constructor ran finds the library ready in the child. */
#include "hazard.h"

#include <semaphore.h>
#include <signal.h>

static void (*in_handler)(void);

static void run_handler(void)
{
    if (in_handler)
        in_handler();
}

static void before_constructors(void)
{
    must(pthread_atfork(NULL, NULL, run_handler) == 0);
}
__attribute__((section(".preinit_array"), used)) static void (*preinit)(void) = before_constructors;

struct worker {
    pthread_t thread;
    stack_t signal_stack;
    bool shared_a_block;
};

static struct worker workers[2];
static sem_t started;
static volatile bool stop;

static void *churn(void *record)
{
    struct worker *self = record;
    free(malloc(48));
    raw_syscall(SYS_sigaltstack, 0, (long)&self->signal_stack, 0, 0, 0, 0);
    sem_post(&started);
    while (!stop) {
        void *volatile *blocks[64];
        for (size_t i = 0; i < COUNT(blocks); i++)
            *(blocks[i] = malloc(48)) = self;
        for (size_t i = 0; i < COUNT(blocks); i++) {
            self->shared_a_block |= *blocks[i] != self;
            free((void *)blocks[i]);
        }
        sleep_us(100);
    }
    return NULL;
}

static void start_worker(void)
{
    static size_t count;
    struct worker *worker = &workers[count++];
    worker->thread = start_thread(churn, worker);
    must(sem_wait(&started) == 0);
}

static void work_in_child(void)
{
    start_worker();
    /* Each record has a signal stack, so this shows whether two threads were given one record. */
    must(workers[0].signal_stack.ss_sp != workers[1].signal_stack.ss_sp);
    plain_canary();
    must(leak_and_check_quietly());
    stop = true;
    for (size_t i = 0; i < COUNT(workers); i++) {
        join_thread(workers[i].thread);
        must(!workers[i].shared_a_block);
    }
}

static void starts_thread(void)
{
    sem_init(&started, 0, 0);
    in_handler = start_worker;
    struct outcome outcome = in_child(work_in_child);
    is(outcome.status, 0, "a handler's thread keeps its record and its heap, and the child reclaims");
    fputs(outcome.errors, stderr);
}

static void *secret;
static void **volatile list;

static void protect_secret(void)
{
    must(mprotect(secret, PAGE, PROT_READ) == 0);
}

static void do_nothing(void)
{
}

/* The list keeps the marker busy, so that forks come while it is reading. */
static void protects_block(void)
{
    secret = valloc(PAGE);
    for (int i = 0; i < 500000; i++) {
        void **node = malloc(56);
        *node = list;
        list = node;
    }
    in_handler = protect_secret;
    meanwhile(rtgc_collect);
    int failures = 0;
    for (int i = 0; i < 60; i++) {
        leak(MIB);
        failures += in_child(do_nothing).status != 0;
    }
    is(failures, 0, "a handler's mprotect does not wait for the parent's marker");
    plain_canary();
    leak_and_check_kept();
}

int main(int argc, char **argv)
{
    const struct test_case cases[] = {{"starts-thread", starts_thread}, {"protects-block", protects_block}};
    return run_cases(argv, cases, COUNT(cases));
}
