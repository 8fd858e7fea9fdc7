/* Stacks of every kind are roots: of coroutines, of signal handlers, and of threads that sleep. */
#include "hazard.h"

#include <semaphore.h>
#include <signal.h>
#include <ucontext.h>

#define STACK_BYTES (256 * KIB)

static ucontext_t home, coroutines[3];
static sem_t ready;
static const char *name;
static void *volatile *volatile mailbox;

__attribute__((noinline)) static void fill_slot(void *volatile *slot)
{
    *slot = canary("%s", name);
}

static void suspended(void)
{
    void *volatile slot;
    ucontext_t here;
    fill_slot(&slot);
    scrub();
    swapcontext(&here, &home);
}

static void run_coroutine(ucontext_t *context, void *stack, void (*run)(void))
{
    getcontext(context);
    context->uc_stack = (stack_t){.ss_sp = stack, .ss_size = STACK_BYTES};
    context->uc_link = &home;
    makecontext(context, run, 0);
    swapcontext(&home, context);
}

static void hold_and_sleep(int unused)
{
    void *volatile slot;
    fill_slot(&slot);
    scrub();
    sem_post(&ready);
    for (;;)
        pause();
}

static void *on_own_stack(void *unused)
{
    hold_and_sleep(0);
    return unused;
}

static void *on_signal_stack(void *stack)
{
    void *volatile slot;
    const char *next = name;
    name = "a stack that a signal handler has left";
    fill_slot(&slot);
    scrub();
    name = next;
    must(sigaltstack(&(stack_t){.ss_sp = stack, .ss_size = STACK_BYTES}, NULL) == 0);
    raise(SIGUSR1);
    return NULL;
}

static void install_signal_stack(void)
{
    void *stack = canary_from(malloc(STACK_BYTES), 16, "an alternate signal stack that only the kernel knows");
    must(sigaltstack(&(stack_t){.ss_sp = stack, .ss_size = STACK_BYTES}, NULL) == 0);
}

static void *forgets_signal_stack(void *unused)
{
    hide(install_signal_stack);
    sem_post(&ready);
    pause();
    return unused;
}

static void *waits_for_mail(void *unused)
{
    void *volatile slots[2000] = {0};
    mailbox = slots;
    sem_post(&ready);
    pause();
    return unused;
}

static void post(void)
{
    mailbox[0] = canary("written into a sleeping thread's stack");
}

/* The pointer keeps moving between two pages of the sleeper's stack. */
static void repost(void)
{
    int from = mailbox[0] ? 0 : 1999;
    void *pointer = mailbox[from];
    mailbox[from] = NULL;
    mailbox[1999 - from] = pointer;
}

static void shuffle_mail(void)
{
    hide(repost);
    sleep_us(100);
}

static void leak_on_coroutine(void)
{
    leak_and_check();
}

int main(void)
{
    sem_init(&ready, 0, 0);
    name = "a coroutine's stack in a block";
    run_coroutine(&coroutines[0], malloc(STACK_BYTES), suspended);
    name = "a coroutine's stack in a mapping";
    run_coroutine(&coroutines[1], map_private(STACK_BYTES), suspended);

    sigaction(SIGUSR1, &(struct sigaction){.sa_handler = hold_and_sleep, .sa_flags = SA_ONSTACK}, NULL);
    name = "an alternate signal stack in a mapping";
    start_thread(on_signal_stack, map_private(STACK_BYTES));
    sem_wait(&ready);
    name = "an alternate signal stack in a block";
    start_thread(on_signal_stack, malloc(STACK_BYTES));
    sem_wait(&ready);

    name = "a thread's stack in a block";
    pthread_t thread;
    pthread_attr_t attributes;
    pthread_attr_init(&attributes);
    pthread_attr_setstack(&attributes, aligned_alloc(PAGE, STACK_BYTES), STACK_BYTES);
    must(pthread_create(&thread, &attributes, on_own_stack, NULL) == 0);
    sem_wait(&ready);

    start_thread(forgets_signal_stack, NULL);
    sem_wait(&ready);
    start_thread(waits_for_mail, NULL);
    sem_wait(&ready);
    warm_up();
    hide(post);
    meanwhile(shuffle_mail);

    void *volatile slot;
    name = "the main stack, while its thread runs on another";
    fill_slot(&slot);
    scrub();
    run_coroutine(&coroutines[2], malloc(STACK_BYTES), leak_on_coroutine);
    return done_testing();
}
