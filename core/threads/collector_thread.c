#include "core/threads/collector_thread.h"

#include "core/heap/reclaiming.h"
#include "core/os/self.h"
#include "core/os/standard_error.h"
#include "core/threads/dormancy.h"
#include "core/threads/summons.h"

#define EXIT_POLL (50 * MICROSECOND)
#define LONGEST_SETTLING (5 * SECOND)
/* The kernel may refuse a thread for a moment, as while another one calls exec. The operator is told once it has
 * refused this many in a row, and the heap has grown by this much meanwhile. */
#define MOST_REFUSALS 4
#define GROWTH_WHILE_REFUSED (24 * MIB)

/*  ABSENT --wake--> STARTING --> RUNNING --interrupted--> LEAVING --the kernel lets go of it--> ABSENT
 * Whoever sets STARTING has all signals blocked until it has moved on, since a handler may wait for ABSENT. */
enum presence { ABSENT, STARTING, RUNNING, LEAVING };

static struct {
    struct collector_hooks hooks;
    struct task task;
    _Atomic enum presence presence;
    _Atomic uint32_t wakeups;
    _Atomic bool idle;
    _Atomic uint32_t suspensions;
    _Atomic bool was_running; /* when the first of the suspensions began */
    _Atomic bool spares_queues;
    _Atomic bool settled; /* it has started, and has learnt what the kernel allows */
    _Atomic bool retained;
    _Atomic unsigned renewals; /* calls of collector_renew that are under way */
    unsigned refusals;         /* this and the next are for whoever has set STARTING */
    size_t footprint_when_refused;
    struct page_files handed_files;
    _Atomic bool has_handed_files; /* until the new thread has its own copy of the descriptors */
    const struct task *helpers[MOST_HELPERS];
    _Atomic size_t helper_count;
} collector;

static __thread unsigned own_suspensions;

void collector_thread_init(struct collector_hooks hooks)
{
    collector.hooks = hooks;
}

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

void collector_add_helper(const struct task *task)
{
    collector.helpers[collector_helper_count()] = task;
    atomic_fetch_add(&collector.helper_count, 1);
}

void collector_forget_helpers(void)
{
    store_relaxed(&collector.helper_count, 0);
}

size_t collector_helper_count(void)
{
    return atomic_load(&collector.helper_count);
}

size_t collector_thread_count(void)
{
    return collector_is_running() + collector_helper_count();
}

bool collector_owns_thread(pid_t tid)
{
    for (size_t index = 0; index < collector_helper_count(); index++)
        if (atomic_load(&collector.helpers[index]->tid) == tid)
            return true;
    return tid == atomic_load(&collector.task.living);
}

uint32_t collector_wakeups(void)
{
    return atomic_load(&collector.wakeups);
}

void collector_rest(uint32_t wakeups, nanoseconds length)
{
    atomic_store(&collector.idle, true);
    futex_wait(&collector.wakeups, wakeups, os_now() + length);
    atomic_store(&collector.idle, false);
}

static bool take_own_descriptors(void)
{
    const bool inherits = atomic_load(&collector.has_handed_files);
    const int errors = standard_error_to_keep();
    const struct page_files handed = inherits ? collector.handed_files : (struct page_files){-1, -1};
    const int keep[] = {errors, handed.map, handed.memory};
    const bool isolated =
        task_isolate_descriptors(&collector.task, keep, COUNT_OF(keep), atomic_load(&collector.spares_queues));
    if (inherits)
        atomic_store(&collector.has_handed_files, false);
    if (!isolated)
        return false;
    standard_error_adopt(errors);
    pages_use(inherits ? handed : page_files_open());
    return true;
}

static void collector_main(struct task *task)
{
    (void)task;
    task_settle("rtgc");
    const bool has_files = take_own_descriptors();
    if (!has_files)
        reclaiming_stop("the collector cannot have a descriptor table of its own");
    summons_prepare();
    if (has_files)
        collector.hooks.prepare();
    atomic_store(&collector.settled, true);
    collector.hooks.work();
    atomic_store(&collector.settled, false);
    collector.hooks.on_absence();
    /* The thread that started us may not have got round to RUNNING yet. */
    for (enum presence running = RUNNING; !atomic_compare_exchange_strong(&collector.presence, &running, LEAVING);
         running = RUNNING)
        os_sleep(EXIT_POLL);
}

static void note_departure(void)
{
    enum presence leaving = LEAVING;
    if (atomic_load(&collector.presence) != LEAVING)
        return;
    const uint64_t mask = signal_mask(SIG_SETMASK, UINT64_MAX);
    if (atomic_compare_exchange_strong(&collector.presence, &leaving, STARTING))
        atomic_store(&collector.presence, task_is_gone(&collector.task) ? ABSENT : LEAVING);
    signal_mask(SIG_SETMASK, mask);
}

static void note_start(int result)
{
    if (!collector.refusals)
        collector.footprint_when_refused = heap_footprint();
    collector.refusals = result == 0 ? 0 : collector.refusals + 1;
    if (result != 0 && result != -EAGAIN && result != -ENOMEM)
        reclaiming_stop("the kernel refuses to start the collector's thread");
    else if (collector.refusals >= MOST_REFUSALS &&
             heap_footprint() >= collector.footprint_when_refused + GROWTH_WHILE_REFUSED)
        reclaiming_stall("the collector's thread cannot be started, for lack of %s",
                         result == -EAGAIN ? "tasks (see RLIMIT_NPROC and pids.max)" : "memory");
}

static bool start_if_absent(void)
{
    enum presence absent = ABSENT;
    if (!atomic_compare_exchange_strong(&collector.presence, &absent, STARTING))
        return true;
    /* collector_suspend counts itself and then looks at `presence`. */
    const bool suspended = collector_is_interrupted();
    collector.task.body = collector_main;
    collector.task.isolated = true;
    const int result = suspended ? -EAGAIN : task_start(&collector.task, &heap.stacks);
    if (result != 0)
        collector.hooks.on_absence();
    if (!suspended)
        note_start(result);
    atomic_store(&collector.presence, result == 0 ? RUNNING : ABSENT);
    return result == 0 || suspended;
}

bool collector_start(void)
{
    note_departure();
    if (atomic_load(&collector.presence) != ABSENT)
        return true;
    const uint64_t mask = signal_mask(SIG_SETMASK, UINT64_MAX);
    const bool started = start_if_absent();
    signal_mask(SIG_SETMASK, mask);
    return started;
}

void collector_nudge(void)
{
    futex_bump(&collector.wakeups);
}

void collector_wake(void)
{
    collector_start();
    collector_nudge();
}

void collector_rouse(void)
{
    if (load_relaxed(&collector.idle) && atomic_exchange(&collector.idle, false))
        futex_bump(&collector.wakeups);
}

void collector_notice_fork(void)
{
    if (!this_thread.shared && collector_is_running() && self_missed_fork())
        collector.hooks.after_fork();
}

void collector_suspend(void)
{
    collector_notice_fork();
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
    if (atomic_fetch_sub(&collector.suspensions, 1) == 1 && atomic_load(&collector.was_running) && !self_is_sandboxed())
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

void collector_renew(void)
{
    /* collector_retain sets its flag and then looks at the count, so one of us sees the other. */
    atomic_fetch_add(&collector.renewals, 1);
    if (!atomic_load(&collector.retained))
        collector_dismiss();
    atomic_fetch_sub(&collector.renewals, 1);
}

void collector_retain(void)
{
    collector_notice_fork();
    atomic_store(&collector.retained, true);
    /* Bounded, since the caller may be a signal handler that has interrupted what it waits for. */
    for (const nanoseconds deadline = os_now() + LONGEST_SETTLING; os_now() < deadline; thread_nap(EXIT_POLL))
        if (!atomic_load(&collector.renewals) && (!collector_start() || atomic_load(&collector.settled)))
            return;
}

void collector_resume_with(struct page_files files)
{
    if (atomic_load(&collector.suspensions) == 1 && reclaiming_is_on()) {
        collector.handed_files = files;
        atomic_store(&collector.has_handed_files, true);
        atomic_store(&collector.was_running, true);
    }
    collector_resume();
    while (atomic_load(&collector.has_handed_files) && collector_is_running())
        thread_nap(EXIT_POLL);
    atomic_store(&collector.has_handed_files, false);
}

void collector_thread_after_fork(void)
{
    store_relaxed(&collector.presence, ABSENT);
    store_relaxed(&collector.task.living, 0);
    store_relaxed(&collector.suspensions, 0);
    own_suspensions = 0;
    store_relaxed(&collector.settled, false);
    store_relaxed(&collector.retained, false);
    store_relaxed(&collector.renewals, 0);
    collector.refusals = 0;
    store_relaxed(&collector.has_handed_files, false);
}
