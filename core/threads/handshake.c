#include "core/threads/handshake.h"

#include "core/os/proc.h"
#include "core/threads/collector_thread.h"
#include "core/threads/dormancy.h"
#include "core/threads/io_workers.h"
#include "core/threads/safepoint.h"
#include "core/threads/summons.h"

/* A thread that registers after we have adopted it has two records for a while, and may be signalled for either. */
static void note_signal(struct thread *self)
{
    restart_note_our_signal(&self->restart);
    if (load_relaxed(&threads.foreign))
        FOR_EACH_THREAD(thread)
            if (thread != self && thread->tid == self->tid)
                restart_note_our_signal(&thread->restart);
}

/* Touches no thread-local storage unless the thread is known to have some. The kernel has put every register in the
 * signal frame, and has stepped over the red zone. */
static void on_request(uint32_t value, ucontext_t *context)
{
    if (value / SUMMONS_KINDS >= atomic_load(&threads.count))
        return;
    struct thread *self = thread_at(value / SUMMONS_KINDS);
    restart_break(context);
    note_signal(self);
    const bool running = !(atomic_load(&self->state) & THREAD_DORMANT);
    const uintptr_t outer_sp = load_relaxed(&self->sp);
    const uintptr_t outer_context = load_relaxed(&self->context);
    if (running) {
        store_relaxed(&self->context, (uintptr_t)context);
        thread_sleep(self, (uintptr_t)context, 0);
    }
    /* Only now, or a second signal could be sent and would interrupt the call that is finished below. */
    struct blocked_call seen;
    if (value % SUMMONS_KINDS == SUMMONS_AT_ONCE && summons_accept(self, context, &seen))
        restart_finish(&self->restart, &seen, context, self->thread_pointer);
    if (running) {
        pause_sit_out(self);
        thread_wake(self);
        store_relaxed(&self->sp, outer_sp);
        store_relaxed(&self->context, outer_context);
    }
}

/* Like any handler of the program's, it may have interrupted the allocator, and may call shims. */
static void on_others_signal(handler_function handler, siginfo_t *info, ucontext_t *context)
{
    restart_break(context);
    const struct interruption interruption = thread_begin_handler();
    handler(HANDSHAKE_SIGNAL, info, context);
    thread_end_handler(interruption);
}

static const struct signal_handlers handlers = {on_request, on_others_signal};

bool handshake_share_signal(const struct kernel_action *action, struct kernel_action *old)
{
    if (action && action_has_handler(action))
        signal_claim(&handlers);
    if (!signal_is_claimed())
        return false;
    signal_swap_chained(action, old);
    return true;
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
    if (signal_claim(&handlers))
        summons_forget_all();
    const size_t listed = proc_thread_count();
    if (!listed ||
        (review_records() + collector_thread_count() + io_workers_review() != listed && !adopt_unknown_threads()))
        return false;
    shadow_duplicates();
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
