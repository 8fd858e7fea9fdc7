#include "core/process.h"

#include "core/backend.h"
#include "core/client.h"
#include "core/collector.h"
#include "core/idle_stacks.h"
#include "core/os/symbols.h"
#include "core/pacer.h"
#include "core/pause.h"
#include "core/quarantine.h"
#include "core/standard_error.h"
#include "core/stats.h"
#include "core/text.h"
#include "core/turns.h"

#include <pthread.h>

_Atomic enum process_stage process_stage;
const struct client *_Atomic registered_client;

static struct {
    pid_t pid;
    _Atomic bool sandboxed;
} process;

static enum process_stage do_without_heap(const char *reason)
{
    store_relaxed(&stats.backend, backend_names[BACKEND_MIMALLOC]);
    store_relaxed(&stats.backend_reason, reason);
    collector_stop_reclaiming(reason);
    if (quarantine_is_on())
        say("RTGC_FREE=safe has no effect: %s", reason);
    atomic_store(&process_stage, PROCESS_WITHOUT_HEAP);
    return PROCESS_WITHOUT_HEAP;
}

enum process_stage process_start(void)
{
    settings_load();
    standard_error_note_original();
    process.pid = os_pid();
    if (settings.backend == BACKEND_MIMALLOC)
        return do_without_heap("RTGC_BACKEND=mimalloc");
    if (!heap_init())
        return do_without_heap("the heap's addresses cannot be had");
    size_classes_init();
    pacer_init();
    threads_init();
    if (quarantine_is_on())
        quarantine_init();
    if (settings.leaks == LEAKS_KEEP && quarantine_is_on())
        collector_keep_leaks();
    else if (settings.leaks == LEAKS_KEEP)
        collector_stop_reclaiming("RTGC_LEAKS=keep");
    atomic_store(&process_stage, PROCESS_WITH_HEAP);
    return PROCESS_WITH_HEAP;
}

void process_after_fork(void)
{
    process.pid = os_pid();
    if (load_relaxed(&process_stage) != PROCESS_WITH_HEAP)
        return;
    pause_after_fork();
    collector_after_fork();
    turns_after_fork();
    /* While the records still describe the threads that were left behind. */
    if (current_client())
        current_client()->after_fork();
    threads_after_fork();
}

/* Not by pthread_atfork, which leads to the shim that calls this. */
static void register_fork_handler(void)
{
    typedef int (*registrar)(any_function prepare, any_function parent, any_function child, void *library);
    const registrar enrol = (registrar)symbol_next("__register_atfork");
    if (enrol)
        enrol(NULL, NULL, process_after_fork, NULL);
}

void process_watch_forks(void)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, register_fork_handler);
}

bool process_is_stranger(void)
{
    return os_pid() != process.pid;
}

void process_notice_fork(void)
{
    if (!this_thread.shared && collector_is_running() && process_is_stranger())
        process_after_fork();
}

void process_enter_sandbox(void)
{
    standard_error_stop_looking();
    backend_describe();
    collector_stop_reclaiming("the program installed a seccomp filter");
    if (current_client())
        return;
    atomic_store(&process.sandboxed, true);
    collector_dismiss();
}

void process_admit_client(const struct client *client)
{
    atomic_store(&registered_client, client);
    atomic_store(&process.sandboxed, false);
}

bool process_is_sandboxed(void)
{
    return load_relaxed(&process.sandboxed);
}

__attribute__((constructor)) static void on_load(void)
{
    if (!process_has_heap())
        return;
    thread_enter();
    idle_stacks_measure_tls();
    process_watch_forks();
    if (settings.stress)
        collector_wake();
}

__attribute__((destructor)) static void on_process_exit(void)
{
    if (!settings.stats[0])
        return;
    backend_describe();
    stats_write();
}
