#include "precise-api/collector/finalizer_thread.h"

#include "core/base/stats.h"
#include "core/os/proc.h"
#include "core/threads/collector_thread.h"
#include "core/threads/dormancy.h"

#include <pthread.h>
#include <signal.h>
#include <string.h>

/* A finalizer that takes this long is taken to be waiting for the thread that waits for it. */
#define STUCK (2 * SECOND)

struct kind finalizer_kind = {.name = "rtgc_finalization", .checks_itself = true};
_Atomic bool finalizers_in_use;

static struct {
    rtgc_queue queue;
    _Atomic uint32_t posted, completed; /* batches */
    _Atomic bool running;
    _Atomic bool needed;
    _Atomic uint64_t stuck_at; /* one more than the finalizers that had run when it was last found stuck */
} runner;

static __thread bool is_runner;

static void enqueue(struct finalizer_record *record)
{
    rtgc_queue *queue = record->queue ? record->queue : &runner.queue;
    record->next = load_relaxed(&queue->first);
    while (!atomic_compare_exchange_weak(&queue->first, &record->next, record)) {
    }
}

void finalizers_post(void)
{
    FOR_EACH_FINALIZER(record)
        if (load_relaxed(&record->state) == FINALIZER_DUE && finalizer_advance(record, FINALIZER_DUE, FINALIZER_POSTED))
            enqueue(record);
    futex_bump(&runner.posted);
}

static void retire(struct finalizer_record *record)
{
    atomic_store(&record->object, 0);
    atomic_store(&record->data, 0);
    atomic_store(&record->state, FINALIZER_UNUSED);
}

/* The record is done with before the call, which need not return. From then on the arguments are locals. */
static bool run(struct finalizer_record *record)
{
    const bool wanted = finalizer_advance(record, FINALIZER_POSTED, FINALIZER_RUNNING);
    const uintptr_t object = atomic_load(&record->object), data = atomic_load(&record->data);
    retire(record);
    if (!wanted)
        return false;
    record->finalizer((void *)object, (void *)data);
    keep_visible(object);
    keep_visible(data);
    stat_add(&stats.finalizers_run, 1);
    return true;
}

static NO_INLINE void run_batch(void)
{
    for (struct finalizer_record *record = atomic_exchange(&runner.queue.first, NULL), *next; record; record = next) {
        next = record->next;
        run(record);
    }
}

size_t rtgc_queue_run(rtgc_queue *queue, size_t most)
{
    size_t count = 0;
    for (struct finalizer_record *record; count < most && (record = atomic_load(&queue->first));)
        if (atomic_compare_exchange_strong(&queue->first, &record, record->next))
            count += run(record);
    return count;
}

bool rtgc_queue_is_empty(const rtgc_queue *queue)
{
    return !load_relaxed(&queue->first);
}

bool rtgc_finalizer_cancel(rtgc_finalization *handle)
{
    struct finalizer_record *record = (struct finalizer_record *)handle;
    /* In the order of the states, so that one which advances meanwhile is still caught. */
    return record && (finalizer_advance(record, FINALIZER_ARMED, FINALIZER_UNUSED) ||
                      finalizer_advance(record, FINALIZER_DUE, FINALIZER_UNUSED) ||
                      finalizer_advance(record, FINALIZER_POSTED, FINALIZER_VOID));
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
    if (load_relaxed(&runner.running))
        return true;
    atomic_store(&runner.needed, true);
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
    if (atomic_load(&runner.needed))
        finalizer_thread_start();
}

void rtgc_finalizers_wait(void)
{
    if (is_runner || !atomic_load(&runner.needed) || !finalizer_thread_start())
        return;
    const uint32_t posted = atomic_load(&runner.posted);
    for (uint32_t completed; (int32_t)(posted - (completed = atomic_load(&runner.completed))) > 0;)
        thread_wait(&runner.completed, completed, FOREVER);
}

void finalizers_await_progress(void)
{
    const uint32_t posted = atomic_load(&runner.posted);
    for (uint32_t completed; !is_runner && atomic_load(&runner.running) &&
                             (int32_t)(posted - (completed = atomic_load(&runner.completed))) > 0;) {
        const uint64_t run_so_far = load_relaxed(&stats.finalizers_run);
        if (load_relaxed(&runner.stuck_at) == run_so_far + 1)
            return;
        const nanoseconds deadline = os_now() + STUCK;
        thread_wait(&runner.completed, completed, deadline);
        if (os_now() >= deadline)
            store_relaxed(&runner.stuck_at, run_so_far + 1);
    }
}

void finalizers_after_fork(void)
{
    store_relaxed(&runner.running, is_runner);
    if (is_runner || !load_relaxed(&runner.needed))
        return;
    /* The batch that was being run has gone with its thread. */
    store_relaxed(&runner.queue.first, NULL);
    FOR_EACH_FINALIZER(record) {
        const enum finalizer_state state = record->queue ? FINALIZER_UNUSED : load_relaxed(&record->state);
        if (state == FINALIZER_RUNNING || state == FINALIZER_VOID)
            retire(record);
        else if (state == FINALIZER_POSTED)
            enqueue(record);
    }
    futex_bump(&runner.posted);
}
