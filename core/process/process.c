#include "core/process/process.h"

#include "core/cycle/backend.h"
#include "core/cycle/collector.h"
#include "core/cycle/pacer.h"
#include "core/cycle/quarantine.h"
#include "core/elf/sanitizer.h"
#include "core/elf/symbols.h"
#include "core/heap/client.h"
#include "core/heap/reclaiming.h"
#include "core/heap/snug.h"
#include "core/heap/trim.h"
#include "core/os/message.h"
#include "core/os/self.h"
#include "core/os/standard_error.h"
#include "core/process/environment.h"
#include "core/process/stats_file.h"
#include "core/threads/collector_thread.h"
#include "core/threads/registration.h"
#include "core/threads/safepoint.h"
#include "core/threads/starvation.h"
#include "core/trace/idle_stacks.h"
#include "core/trial/trial.h"

#include <pthread.h>

_Atomic enum process_stage process_stage;

static enum process_stage do_without_heap(const char *reason)
{
    store_relaxed(&stats.backend, backend_names[BACKEND_MIMALLOC]);
    store_relaxed(&stats.backend_reason, reason);
    reclaiming_stop(reason);
    if (quarantine_is_on())
        say("RTGC_FREE=safe has no effect: %s", reason);
    atomic_store(&process_stage, PROCESS_WITHOUT_HEAP);
    return PROCESS_WITHOUT_HEAP;
}

enum process_stage process_start(void)
{
    environment_load();
    standard_error_note_original();
    self_note_pid();
    if (settings.backend == BACKEND_MIMALLOC)
        return do_without_heap("RTGC_BACKEND=mimalloc");
    if (sanitizer_owns_addresses())
        return do_without_heap("a sanitizer needs the heap's addresses");
    if (!heap_init())
        return do_without_heap("the heap's addresses cannot be had");
    size_classes_init();
    snug_init();
    pacer_init();
    collector_init(process_after_fork);
    threads_init();
    trial_init();
    if (quarantine_is_on())
        quarantine_init();
    if (settings.leaks == LEAKS_KEEP && quarantine_is_on())
        reclaiming_keep_leaks();
    else if (settings.leaks == LEAKS_KEEP)
        reclaiming_stop(settings.keep_reason ? settings.keep_reason : "RTGC_LEAKS=keep");
    atomic_store(&process_stage, PROCESS_WITH_HEAP);
    return PROCESS_WITH_HEAP;
}

void process_after_fork(void)
{
    self_note_pid();
    if (load_relaxed(&process_stage) != PROCESS_WITH_HEAP)
        return;
    pause_after_fork();
    collector_thread_after_fork();
    collector_after_fork();
    trial_after_fork();
    trim_after_fork();
    starvation_after_fork();
    /* While the records still describe the threads that were left behind. */
    if (current_client())
        current_client()->after_fork();
    threads_after_fork();
}

/* Not by pthread_atfork, which leads to the shim that calls this. */
static void register_fork_handler(void)
{
    typedef int (*registrar)(any_function prepare, any_function parent, any_function child, void *library);
    const registrar enrol = (registrar)symbol_in_libc("__register_atfork");
    if (enrol)
        enrol(NULL, NULL, process_after_fork, NULL);
}

void process_watch_forks(void)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, register_fork_handler);
}

void process_enter_sandbox(void)
{
    self_note_own_filter();
    standard_error_stop_looking();
    backend_describe();
    reclaiming_stop("the program installed a seccomp filter");
    if (current_client())
        return;
    self_set_sandboxed(true);
    collector_dismiss();
}

void process_admit_client(const struct client *client)
{
    atomic_store(&registered_client, client);
    self_set_sandboxed(false);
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
    stats_write(settings.leaks != LEAKS_REPORT);
}
