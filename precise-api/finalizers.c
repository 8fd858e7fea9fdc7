/* A finalizer's record goes
 *
 *   UNUSED --added--> ARMED --its object is white--> DUE --queued--> POSTED --called--> RUNNING --returned--> UNUSED
 *
 * Records are typed objects, which the collector finds by walking their slabs. */
#include "core/base/stats.h"
#include "core/os/proc.h"
#include "core/threads/collector_thread.h"
#include "core/threads/dormancy.h"
#include "precise-api/cycle.h"
#include "precise-api/kind.h"
#include "precise-api/move.h"
#include "precise-api/phase.h"
#include "precise-api/weak.h"

#include <pthread.h>
#include <signal.h>
#include <string.h>

enum record_state { UNUSED, ARMED, DUE, POSTED, RUNNING };

struct record {
    _Atomic enum record_state state;
    reference_slot object, data;
    rtgc_finalizer *finalizer;
    struct record *next;
};

static struct {
    struct record *_Atomic queue;
    _Atomic uint32_t posted, completed; /* batches */
    _Atomic bool used, running;
} runner;

static __thread bool is_runner;

static struct kind record_kind = {.name = "finalizer"};

#define FOR_EACH_RECORD(record_)                                                                             \
    FOR_EACH_SLAB(slab_)                                                                                     \
        if (slab_->kind == &record_kind)                                                                     \
            FOR_EACH_CELL(index_, slab_)                                                                     \
                for (struct record *record_ = (struct record *)object_start((struct object){slab_, index_}); \
                     (record_); (record_) = NULL)

size_t finalizers_visit(struct tracer *tracer)
{
    size_t passing = 0;
    if (!atomic_load(&runner.used))
        return 0;
    FOR_EACH_RECORD(record) {
        const enum record_state state = atomic_load(&record->state);
        if (state == UNUSED)
            continue;
        tracer_mark(tracer, (uintptr_t)record);
        tracer_visit(tracer, &record->data);
        passing += slab_->cell_bytes;
        if (state == ARMED)
            continue;
        const struct slab *home = slab_at(atomic_load(&record->object));
        passing += home ? home->cell_bytes : 0;
        tracer_visit(tracer, &record->object);
    }
    return passing;
}

bool finalizers_revive(struct tracer *tracer)
{
    if (!atomic_load(&runner.used))
        return false;
    /* All are judged before any is marked, so objects that die together are finalized together. */
    bool any = false;
    FOR_EACH_RECORD(record) {
        if (atomic_load(&record->state) == ARMED &&
            object_state(object_at(move_heal(&record->object, atomic_load(&record->object)))) == white_state())
            atomic_store(&record->state, DUE);
        any |= load_relaxed(&record->state) == DUE;
    }
    if (any)
        finalizers_visit(tracer);
    return any;
}

static void enqueue_all(enum record_state state)
{
    FOR_EACH_RECORD(record) {
        if (load_relaxed(&record->state) != state)
            continue;
        store_relaxed(&record->state, POSTED);
        record->next = load_relaxed(&runner.queue);
        while (!atomic_compare_exchange_weak(&runner.queue, &record->next, record)) {
        }
    }
    futex_bump(&runner.posted);
}

void finalizers_post(void)
{
    enqueue_all(DUE);
}

static void retire(struct record *record)
{
    atomic_store(&record->object, 0);
    atomic_store(&record->data, 0);
    atomic_store(&record->state, UNUSED);
}

static NO_INLINE void run_batch(void)
{
    for (struct record *record = atomic_exchange(&runner.queue, NULL), *next; record; record = next) {
        next = record->next;
        atomic_store(&record->state, RUNNING);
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

static bool start_runner(void)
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

bool rtgc_finalizer_add(void *object, rtgc_finalizer *finalizer, void *data)
{
    if (!precise_start())
        return true;
    if (!finalizer || object_state(object_at((uintptr_t)object)) == CELL_FREE) {
        errno = EINVAL;
        return false;
    }
    struct record *record = start_runner() ? kind_new(&record_kind, sizeof *record) : NULL;
    if (!record)
        return false;
    atomic_store(&runner.used, true);
    record->finalizer = finalizer;
    store_relaxed(&record->object, (uintptr_t)object);
    store_relaxed(&record->data, (uintptr_t)data);
    atomic_store(&record->state, ARMED);
    shade((uintptr_t)data);
    keep_visible((uintptr_t)object);
    keep_visible((uintptr_t)record);
    return true;
}

void finalizers_resume(void)
{
    if (atomic_load(&runner.used))
        start_runner();
}

void rtgc_finalizers_wait(void)
{
    if (is_runner || !atomic_load(&runner.used) || !start_runner())
        return;
    const uint32_t posted = atomic_load(&runner.posted);
    for (uint32_t completed; (int32_t)(posted - (completed = atomic_load(&runner.completed))) > 0;)
        thread_wait(&runner.completed, completed, FOREVER);
}

void finalizers_after_fork(void)
{
    store_relaxed(&runner.running, is_runner);
    if (is_runner || !load_relaxed(&runner.used))
        return;
    /* The batch that was being run has gone with its thread. */
    FOR_EACH_RECORD(record)
        if (load_relaxed(&record->state) == RUNNING)
            retire(record);
    store_relaxed(&runner.queue, NULL);
    enqueue_all(POSTED);
}
