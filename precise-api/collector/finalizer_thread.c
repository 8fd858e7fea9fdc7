#include "precise-api/collector/finalizer_thread.h"

#include "core/base/stats.h"
#include "core/os/proc.h"
#include "core/threads/collector_thread.h"
#include "core/threads/dormancy.h"

#include <pthread.h>
#include <signal.h>
#include <string.h>

struct kind finalizer_kind = {.name = "finalizer"};
_Atomic bool finalizers_in_use;

static struct {
    struct finalizer_record *_Atomic queue;
    _Atomic uint32_t posted, completed; /* batches */
    _Atomic bool running;
} runner;

static __thread bool is_runner;

static void enqueue_all(enum finalizer_state state)
{
    FOR_EACH_FINALIZER(record) {
        if (load_relaxed(&record->state) != state)
            continue;
        store_relaxed(&record->state, FINALIZER_POSTED);
        record->next = load_relaxed(&runner.queue);
        while (!atomic_compare_exchange_weak(&runner.queue, &record->next, record)) {
        }
    }
    futex_bump(&runner.posted);
}

void finalizers_post(void)
{
    enqueue_all(FINALIZER_DUE);
}

static void retire(struct finalizer_record *record)
{
    atomic_store(&record->object, 0);
    atomic_store(&record->data, 0);
    atomic_store(&record->state, FINALIZER_UNUSED);
}

static NO_INLINE void run_batch(void)
{
    for (struct finalizer_record *record = atomic_exchange(&runner.queue, NULL), *next; record; record = next) {
        next = record->next;
        atomic_store(&record->state, FINALIZER_RUNNING);
        record->finalizer((void *)atomic_load(&record->object), (void *)atomic_load(&record->data));
        retire(record);
        stat_add(&stats.finalizers_run, 1);
    }
}

/* What the finalizers left on the stack would otherwise show through the frames of our sleep, and pass for roots. */
static NO_INLINE void wipe_stack(void)
{
    char dead[KIB];
    explicit_bzero(dead, sizeof dead);
}

/* After pthread_exit from main, this thread must not be what keeps the process alive. */
static bool is_last_thread(void)
{
    return proc_first_thread_is_zombie() && proc_thread_count() == collector_thread_count() + 2;
}

static void *run_finalizers(void *unused)
{
    is_runner = true;
    for (;;) {
        const uint32_t posted = atomic_load(&runner.posted);
        run_batch();
        wipe_stack();
        atomic_store(&runner.completed, posted);
        futex_wake_all(&runner.completed);
        while (atomic_load(&runner.posted) == posted) {
            thread_wait(&runner.posted, posted, os_now() + SECOND);
            if (atomic_load(&runner.posted) == posted && is_last_thread()) {
                atomic_store(&runner.running, false);
                return unused;
            }
        }
    }
}

bool finalizer_thread_start(void)
{
    if (atomic_exchange(&runner.running, true))
        return true;
    pthread_attr_t attributes;
    pthread_attr_init(&attributes);
    pthread_attr_setdetachstate(&attributes, PTHREAD_CREATE_DETACHED);
    pthread_attr_setinheritsched(&attributes, PTHREAD_EXPLICIT_SCHED);
    pthread_attr_setschedpolicy(&attributes, SCHED_OTHER);
    pthread_attr_setschedparam(&attributes, &(struct sched_param){0});
    sigset_t all;
    sigfillset(&all);
    pthread_attr_setsigmask_np(&attributes, &all);
    pthread_t thread;
    bool started = pthread_create(&thread, &attributes, run_finalizers, NULL) == 0;
    if (!started) {
        /* A thread under SCHED_IDLE may not leave it. */
        pthread_attr_setinheritsched(&attributes, PTHREAD_INHERIT_SCHED);
        started = pthread_create(&thread, &attributes, run_finalizers, NULL) == 0;
    }
    pthread_attr_destroy(&attributes);
    atomic_store(&runner.running, started);
    return started;
}

void finalizers_resume(void)
{
    if (atomic_load(&finalizers_in_use))
        finalizer_thread_start();
}

void rtgc_finalizers_wait(void)
{
    if (is_runner || !atomic_load(&finalizers_in_use) || !finalizer_thread_start())
        return;
    const uint32_t posted = atomic_load(&runner.posted);
    for (uint32_t completed; (int32_t)(posted - (completed = atomic_load(&runner.completed))) > 0;)
        thread_wait(&runner.completed, completed, FOREVER);
}

void finalizers_after_fork(void)
{
    store_relaxed(&runner.running, is_runner);
    if (is_runner || !load_relaxed(&finalizers_in_use))
        return;
    /* The batch that was being run has gone with its thread. */
    FOR_EACH_FINALIZER(record)
        if (load_relaxed(&record->state) == FINALIZER_RUNNING)
            retire(record);
    store_relaxed(&runner.queue, NULL);
    enqueue_all(FINALIZER_POSTED);
}
