#include "core/collector.h"

#include "core/backend.h"
#include "core/client.h"
#include "core/crew.h"
#include "core/cycle.h"
#include "core/handshake.h"
#include "core/os/task.h"
#include "core/pacer.h"
#include "core/participants.h"
#include "core/pause.h"
#include "core/process.h"
#include "core/sift.h"
#include "core/standard_error.h"
#include "core/stats.h"
#include "core/text.h"
#include "core/turns.h"

/* How often a waiting thread looks whether the collector is still there, and an idle collector for chores. */
#define LOOK_AGAIN (10 * MILLISECOND)
#define EXIT_POLL (50 * MICROSECOND)
#define STRESS_GAP (100 * MICROSECOND)

/*  ABSENT --wake--> STARTING --> RUNNING --interrupted--> LEAVING --the kernel lets go of it--> ABSENT */
enum presence { ABSENT, STARTING, RUNNING, LEAVING };

static struct {
    struct task task;
    _Atomic enum presence presence;
    _Atomic uint32_t wakeups;
    _Atomic bool idle;
    _Atomic uint32_t suspensions;
    _Atomic bool was_running;           /* when the first of the suspensions began */
    _Atomic uint32_t requested, served; /* full collections */
    _Atomic bool spares_queues;
    struct page_files bequest;
    _Atomic bool has_bequest; /* until the new thread has its own copy of the descriptors */
    _Atomic bool keeps_leaks;
    void (*on_hidden_pointer)(uintptr_t address);
} collector;

static __thread unsigned own_suspensions;

bool collector_is_running(void)
{
    return load_relaxed(&collector.presence) != ABSENT;
}

bool collector_is_interrupted(void)
{
    return atomic_load(&collector.suspensions);
}

bool collector_is_suspended_by_caller(void)
{
    return own_suspensions;
}

bool collector_is_awaited(void)
{
    return load_relaxed(&collector.requested) != load_relaxed(&collector.served);
}

bool collector_is_reclaiming(void)
{
    return !atomic_load(&stats.stopped_reason);
}

static bool stop_for(const char *reason)
{
    const char *none = NULL;
    return atomic_compare_exchange_strong(&stats.stopped_reason, &none, reason);
}

void collector_stop_reclaiming(const char *reason)
{
    if (stop_for(reason) && settings.log)
        say("not reclaiming leaks: %s", reason);
}

void collector_keep_leaks(void)
{
    atomic_store(&collector.keeps_leaks, true);
}

bool collector_keeps_leaks(void)
{
    return atomic_load(&collector.keeps_leaks);
}

void collector_on_hidden_pointer(void (*handler)(uintptr_t address))
{
    collector.on_hidden_pointer = handler;
}

void collector_found_hidden_pointer(uintptr_t address)
{
    stat_add(&stats.hidden_pointers, 1);
    if (collector.on_hidden_pointer)
        collector.on_hidden_pointer(address);
    else if (settings.free == FREE_SAFE || collector_keeps_leaks()
                 ? !atomic_exchange(&collector.keeps_leaks, true)
                 : stop_for("the program hides pointers: it freed a block that seemed unreachable"))
        say("the program freed a block (0x%lx) that seemed unreachable, so it hides pointers; leaks will not be "
            "reclaimed",
            address);
}

size_t collector_thread_count(void)
{
    return collector_is_running() + crew_size();
}

bool collector_owns_thread(pid_t tid)
{
    return tid == atomic_load(&collector.task.living) || crew_has_thread(tid);
}

static void do_chores(enum relief relief)
{
    threads_relieve_sleepers(relief);
    local_heaps_tend();
    heap_tick();
    heap_warm();
}

/* Twice if leaks are reclaimed, so that what was unreachable at the request has served its probation. */
static void collect_fully(void)
{
    const int needed = collector_keeps_leaks() || settings.leaks == LEAKS_REPORT ? 1 : 2;
    if (collector_is_reclaiming() && participants_ask_for_check())
        cycle_run(TRACE_EXACT);
    for (int cycles = 0; cycles < needed && collector_is_reclaiming() && cycle_run(TRACE_EXACT); cycles++) {
    }
    do_chores(RELIEVE_ALL);
}

/* False if there was nothing to do. */
static bool do_next_job(void)
{
    const uint32_t requested = atomic_load(&collector.requested);
    const bool wanted = requested != atomic_load(&collector.served);
    const enum trace_kind due = wanted ? TRACE_NONE : participants_revise(pacer_due());
    /* Typed objects go first, since dead ones would keep malloc blocks alive. */
    const bool worked = current_client() && current_client()->work(wanted || due != TRACE_NONE || settings.stress);
    if (wanted) {
        collect_fully();
        if (!collector_is_interrupted()) {
            atomic_store(&collector.served, requested);
            futex_wake_all(&collector.served);
        }
        return true;
    }
    if (due == TRACE_ESTIMATE)
        cycle_survey();
    else if (due != TRACE_NONE)
        cycle_run(due);
    do_chores(RELIEVE_LONG_SLEEPERS);
    if (settings.stress && (worked || due != TRACE_NONE))
        os_sleep(STRESS_GAP + min_of(pause_state.length, LOOK_AGAIN));
    return worked || due != TRACE_NONE;
}

static bool take_own_descriptors(void)
{
    const bool inherits = atomic_load(&collector.has_bequest);
    const int errors = standard_error_to_keep();
    const struct page_files bequest = inherits ? collector.bequest : (struct page_files){-1, -1};
    const int keep[] = {errors, bequest.map, bequest.memory};
    const bool isolated = task_isolate_descriptors(keep, COUNT_OF(keep), atomic_load(&collector.spares_queues));
    if (inherits)
        atomic_store(&collector.has_bequest, false);
    if (!isolated)
        return false;
    standard_error_adopt(errors);
    pages_use(inherits ? bequest : page_files_open());
    return true;
}

static void rest(uint32_t wakeups, nanoseconds length)
{
    if (length) {
        atomic_store(&collector.idle, true);
        futex_wait(&collector.wakeups, wakeups, os_now() + length);
        atomic_store(&collector.idle, false);
    }
    if (atomic_load(&collector.wakeups) == wakeups && handshake_program_has_ended())
        task_exit_process(0);
}

static void collector_main(struct task *task)
{
    (void)task;
    task_settle("rtgc");
    if (take_own_descriptors())
        backend_probe();
    else
        collector_stop_reclaiming("the collector cannot have a descriptor table of its own");
    for (;;) {
        const uint32_t wakeups = atomic_load(&collector.wakeups);
        if (collector_is_interrupted())
            break;
        const bool worked = do_next_job();
        if (!collector_is_interrupted())
            turns_note_finished();
        if (worked || !load_relaxed(&heap.growing))
            rest(wakeups, worked ? 0 : PURGE_DELAY);
    }
    crew_dismiss();
    pacer_rearm();
    /* The thread that started us may not have got round to RUNNING yet. */
    for (enum presence running = RUNNING; !atomic_compare_exchange_strong(&collector.presence, &running, LEAVING);
         running = RUNNING)
        os_sleep(EXIT_POLL);
}

static void note_departure(void)
{
    enum presence leaving = LEAVING;
    if (atomic_load(&collector.presence) != LEAVING ||
        !atomic_compare_exchange_strong(&collector.presence, &leaving, STARTING))
        return;
    atomic_store(&collector.presence, task_is_gone(&collector.task) ? ABSENT : LEAVING);
}

bool collector_start(void)
{
    note_departure();
    enum presence absent = ABSENT;
    if (!atomic_compare_exchange_strong(&collector.presence, &absent, STARTING))
        return true;
    /* collector_suspend counts itself and then looks at `presence`. */
    const bool suspended = collector_is_interrupted();
    collector.task.body = collector_main;
    const int result = suspended ? -EAGAIN : task_start(&collector.task, &heap.stacks);
    if (result != 0)
        pacer_rearm();
    if (result != 0 && result != -EAGAIN && result != -ENOMEM)
        collector_stop_reclaiming("the kernel refuses to start the collector's thread");
    atomic_store(&collector.presence, result == 0 ? RUNNING : ABSENT);
    return result == 0 || suspended;
}

void collector_wake(void)
{
    collector_start();
    futex_bump(&collector.wakeups);
}

void collector_rouse(void)
{
    if (load_relaxed(&collector.idle) && atomic_exchange(&collector.idle, false))
        futex_bump(&collector.wakeups);
}

void collector_collect(void)
{
    if (!process_has_heap())
        return;
    thread_enter();
    process_notice_fork();
    const uint32_t ticket = atomic_fetch_add(&collector.requested, 1) + 1;
    futex_bump(&collector.wakeups);
    for (uint32_t served; (int32_t)((served = atomic_load(&collector.served)) - ticket) < 0;) {
        if ((!collector_is_reclaiming() && !current_client()) || !collector_start())
            break;
        thread_wait(&collector.served, served, os_now() + LOOK_AGAIN);
    }
    thread_trim_heaps();
}

void collector_suspend(void)
{
    process_notice_fork();
    own_suspensions++;
    if (atomic_fetch_add(&collector.suspensions, 1) == 0)
        atomic_store(&collector.was_running, collector_is_running());
    if (atomic_load(&collector.presence) == ABSENT)
        return;
    futex_bump(&collector.wakeups);
    while (atomic_load(&collector.presence) != ABSENT) {
        note_departure();
        /* Also after the last look: the kernel unlists a thread's id a moment before the thread. */
        thread_nap(EXIT_POLL);
    }
}

void collector_resume(void)
{
    own_suspensions--;
    if (atomic_fetch_sub(&collector.suspensions, 1) == 1 && atomic_load(&collector.was_running) &&
        !process_is_sandboxed())
        collector_start();
}

void collector_spare_queues(void)
{
    if (atomic_load(&collector.spares_queues))
        return;
    collector_suspend();
    atomic_store(&collector.spares_queues, true);
    collector_resume();
}

void collector_dismiss(void)
{
    collector_suspend();
    own_suspensions--;
    atomic_fetch_sub(&collector.suspensions, 1);
}

void collector_resume_with(struct page_files files)
{
    if (atomic_load(&collector.suspensions) == 1 && collector_is_reclaiming()) {
        collector.bequest = files;
        atomic_store(&collector.has_bequest, true);
        atomic_store(&collector.was_running, true);
    }
    collector_resume();
    while (atomic_load(&collector.has_bequest) && collector_is_running())
        thread_nap(EXIT_POLL);
    atomic_store(&collector.has_bequest, false);
}

void collector_after_fork(void)
{
    store_relaxed(&collector.presence, ABSENT);
    store_relaxed(&collector.task.living, 0);
    store_relaxed(&collector.suspensions, 0);
    own_suspensions = 0;
    store_relaxed(&collector.has_bequest, false);
    store_relaxed(&collector.served, load_relaxed(&collector.requested));
    store_relaxed(&heap.blacken, false);
    crew_forget();
    sifting = false;
    pacer_after_fork();
}
