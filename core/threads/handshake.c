#include "core/threads/handshake.h"

#include "core/base/stats.h"
#include "core/os/proc.h"
#include "core/threads/collector_thread.h"
#include "core/threads/dormancy.h"
#include "core/threads/io_workers.h"
#include "core/threads/our_signal.h"
#include "core/threads/safepoint.h"

#include <string.h>

static long finish_call(long call, long context, long interruptions, long d, long e, long f)
{
    (void)d, (void)e, (void)f;
    restart_finish((const struct unfinished_call *)call, (ucontext_t *)context,
                   (const _Atomic unsigned *)interruptions);
    return 0;
}

/* Goes on with the interrupted call from inside the handler. The thread is dormant, so it is not signalled again. */
static void resume(struct thread *self, const struct unfinished_call *call, ucontext_t *context)
{
    const unsigned interruptions = load_relaxed(&self->interruptions);
    uint64_t mask;
    memcpy(&mask, &context->uc_sigmask, sizeof mask);
    signal_mask(SIG_SETMASK, mask);
    if (load_relaxed(&self->interruptions) != interruptions)
        restart_disown(context);
    else if (load_relaxed(&self->kind) == THREAD_OWN)
        /* For its personality routine, should the thread be cancelled. */
        thread_call_dormant((long)call, (long)context, (long)&self->interruptions, 0, 0, 0, finish_call);
    else
        restart_finish(call, context, &self->interruptions);
    signal_mask(SIG_SETMASK, UINT64_MAX);
}

/* Touches no thread-local storage unless the thread is known to have some. The kernel has put every register in the
 * signal frame, and has stepped over the red zone. */
static void on_request(uint32_t index, ucontext_t *context)
{
    if (index >= atomic_load(&threads.count))
        return;
    struct thread *self = thread_at(index);
    const bool running = !(atomic_load(&self->state) & THREAD_DORMANT);
    const uintptr_t outer_sp = load_relaxed(&self->sp);
    const uintptr_t outer_context = load_relaxed(&self->context);
    if (running) {
        store_relaxed(&self->context, (uintptr_t)context);
        thread_sleep(self, (uintptr_t)context, 0);
    }
    /* Only now, or a second signal could be sent and would interrupt the call that is finished below. */
    atomic_fetch_and(&self->state, ~(uint64_t)THREAD_SIGNALLED);
    struct unfinished_call call;
    if (restart_find(context, &self->blocked_in, &call))
        resume(self, &call, context);
    if (running) {
        pause_sit_out(self);
        thread_wake(self);
        store_relaxed(&self->sp, outer_sp);
        store_relaxed(&self->context, outer_context);
    }
}

void handshake_request(struct thread *thread)
{
    uint64_t state = atomic_load(&thread->state);
    do {
        if (state & (THREAD_DORMANT | THREAD_SIGNALLED))
            return;
    } while (!atomic_compare_exchange_weak(&thread->state, &state, state | THREAD_SIGNALLED));
    const int result = signal_send(thread->tid, (uint32_t)(thread - thread_at(0)));
    if (result == 0) {
        stat_add(&stats.signals_sent, 1);
        return;
    }
    /* With a full signal queue the thread can still answer when it allocates or blocks. */
    atomic_fetch_and(&thread->state, ~(uint64_t)THREAD_SIGNALLED);
    if (result == -ESRCH)
        thread_reap(thread);
}

static struct thread *find_record(pid_t tid, const struct thread *other_than)
{
    FOR_EACH_THREAD(thread)
        if (thread != other_than && (thread_is_mutator(thread) || load_relaxed(&thread->kind) == THREAD_ZOMBIE) &&
            thread->tid == tid)
            return thread;
    return NULL;
}

/* True if a record had to become a shadow. */
static bool shadow_duplicates(void)
{
    bool any = false;
    if (!load_relaxed(&threads.foreign))
        return false;
    FOR_EACH_THREAD(thread)
        if (load_relaxed(&thread->kind) == THREAD_FOREIGN && find_record(thread->tid, thread)) {
            atomic_store(&thread->kind, THREAD_SHADOW);
            any = true;
        }
    return any;
}

static size_t count_of_kind(enum thread_kind kind)
{
    size_t count = 0;
    FOR_EACH_THREAD(thread)
        count += load_relaxed(&thread->kind) == kind;
    return count;
}

static bool adopt_unknown_threads(void)
{
    struct proc_file tasks;
    proc_open(&tasks, "/proc/self/task");
    for (pid_t tid; proc_next_number(&tasks, &tid);)
        if (!collector_owns_thread(tid) && !find_record(tid, NULL) && !io_workers_admit(tid) &&
            !thread_adopt_foreign(tid))
            tasks.failed = true;
    return proc_close(&tasks);
}

/* Returns the number of the program's threads that have a record. */
static size_t review_records(void)
{
    const pid_t pid = os_pid();
    size_t known = 0;
    FOR_EACH_THREAD(thread) {
        const enum thread_kind kind = atomic_load(&thread->kind);
        const bool doubtful = kind != THREAD_OWN || load_relaxed(&thread->lagging);
        if (doubtful && thread_reap(thread))
            continue;
        if (doubtful && thread_is_mutator(thread) && thread->tid == pid && proc_first_thread_is_zombie())
            atomic_store(&thread->kind, THREAD_ZOMBIE);
        known += kind != THREAD_SHADOW;
    }
    return known;
}

bool handshake_prepare(void)
{
    if (signal_claim(on_request))
        FOR_EACH_THREAD(thread)
            atomic_fetch_and(&thread->state, ~(uint64_t)THREAD_SIGNALLED);
    const size_t listed = proc_thread_count();
    if (!listed ||
        (review_records() + collector_thread_count() + io_workers_review() != listed && !adopt_unknown_threads()))
        return false;
    shadow_duplicates();
    FOR_EACH_THREAD(thread)
        if (thread_is_mutator(thread) && !(load_relaxed(&thread->state) & (THREAD_DORMANT | THREAD_SIGNALLED)))
            restart_observe(thread->tid, &thread->blocked_in);
    return true;
}

bool handshake_census_agrees(size_t dormant_mutators)
{
    const size_t listed = proc_thread_count(), expected = dormant_mutators + collector_thread_count();
    return !shadow_duplicates() && listed == expected + count_of_kind(THREAD_ZOMBIE) + io_workers_count();
}

bool handshake_program_has_ended(void)
{
    return proc_thread_count() == collector_thread_count() + 1 && proc_first_thread_is_zombie() &&
           proc_thread_count() == collector_thread_count() + 1;
}
