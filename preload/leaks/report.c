/* When leaks are reported. The sweep leaves every unreachable block on probation for good; after it, the collector's
 * thread adds those up and prints. That thread has its own standard error, so a program that closes its own as it exits
 * is still reported on. */
#include "core/cycle/collector.h"
#include "core/cycle/participants.h"
#include "core/heap/reclaiming.h"
#include "core/os/message.h"
#include "core/process/process.h"
#include "core/process/stats_file.h"
#include "core/threads/collector_thread.h"
#include "core/threads/dormancy.h"
#include "core/trial/trial.h"
#include "preload/leaks/census.h"
#include "preload/leaks/filing.h"
#include "preload/leaks/printing.h"
#include "preload/leaks/roots.h"
#include "preload/leaks/sample.h"
#include "preload/leaks/suppression.h"

#include <pthread.h>
#include <stdlib.h>
#include <unistd.h>

/* The waits between checks double from the first until they are RTGC_LEAK_INTERVAL. */
#define FIRST_WAIT (2 * SECOND)
#define EXIT_ATTEMPTS 3

/*  RUNNING --the program exits--> EXITING --a cycle begins--> CHECKING --it is swept and printed--> DONE */
enum report_stage { REPORT_RUNNING, REPORT_EXITING, REPORT_CHECKING, REPORT_DONE };

static struct {
    _Atomic enum report_stage stage;
    _Atomic uint32_t collector_is_up;
    nanoseconds wait, next_check;
    _Atomic uint32_t hidden_site; /* of the first block that was freed though unreachable, plus one */
    bool hidden_is_printed;
} report;

/* NULL if there is none. */
static const struct call_stack *hidden_stack(void)
{
    const uint32_t site = atomic_load(&report.hidden_site);
    return site && call_stack_at(site - 1)->depth ? call_stack_at(site - 1) : NULL;
}

static void print(enum occasion occasion)
{
    if (hidden_stack() && !report.hidden_is_printed) {
        report.hidden_is_printed = true;
        print_hidden_pointer(hidden_stack());
    }
    print_leaks(occasion);
}

static bool advance(enum report_stage from, enum report_stage to)
{
    return atomic_compare_exchange_strong(&report.stage, &from, to);
}

static bool after_sweep(void)
{
    const enum report_stage stage = atomic_load(&report.stage);
    if (stage == REPORT_EXITING || stage == REPORT_DONE)
        return true;
    const enum occasion occasion = stage == REPORT_CHECKING ? OCCASION_AT_EXIT : OCCASION_SO_FAR;
    census_take();
    store_relaxed(&stats.leaked_blocks, (uint64_t)census.totals.leaked.blocks);
    store_relaxed(&stats.leaked_bytes, (uint64_t)census.totals.leaked.bytes);
    if (!filing_is_on() || !filing_write(occasion, hidden_stack()))
        print(occasion);
    advance(REPORT_CHECKING, REPORT_DONE);
    return true;
}

static void schedule(nanoseconds wait)
{
    report.wait = min_of(wait, settings.leak_interval);
    report.next_check = os_now() + report.wait;
}

static enum cycle_kind revise(enum cycle_kind due)
{
    if (!atomic_load(&report.collector_is_up)) {
        if (filing_is_on())
            filing_write(OCCASION_START, NULL);
        futex_bump(&report.collector_is_up);
    }
    if (os_now() < report.next_check)
        return due;
    schedule(2 * report.wait);
    return CYCLE_FULL;
}

static bool at_step(struct plan plan, enum cycle_step step)
{
    (void)plan;
    switch (step) {
    case STEP_BEGIN:
        advance(REPORT_EXITING, REPORT_CHECKING);
        return live_stacks_begin();
    case STEP_IN_PAUSE:
        return live_stacks_close();
    case STEP_MARKED:
        return suppress_leaks();
    case STEP_SWEPT:
        return after_sweep();
    default:
        return true;
    }
}

/* Nothing was freed, so no harm is done and the reports can go on. */
static void on_hidden_pointer(uintptr_t address)
{
    static _Atomic bool said;
    const struct cell cell = cell_known_at(address);
    trial_note_use(cell);
    if (atomic_exchange(&said, true))
        return;
    say("the program freed a block (0x%lx) that seemed unreachable, so it hides pointers; some of the leaks reported "
        "are false, and RTGC_LEAKS=reclaim is not safe for it",
        address);
    if (cell.span->space == SPACE_SAMPLED)
        atomic_store(&report.hidden_site, cell_note(cell)->site + 1);
}

/* Registered before libc's own handler, so it runs after every destructor. */
static void at_exit(int status, void *unused)
{
    (void)unused;
    live_stacks_end_at_exit();
    atomic_store(&report.stage, REPORT_EXITING);
    for (int attempt = 0; attempt < EXIT_ATTEMPTS && atomic_load(&report.stage) != REPORT_DONE; attempt++)
        collector_collect();
    const bool checked = atomic_load(&report.stage) == REPORT_DONE;
    if (!checked)
        say("process %d could not be checked for leaks: %s", os_pid(),
            reclaiming_is_on() ? "a thread did not answer" : atomic_load(&stats.stopped_reason));
    stats_write(true);
    /* glibc allows this: it goes on with the remaining handlers and flushes the streams. */
    if (settings.leak_exit_code && (status & UINT8_MAX) == 0 && (!checked || load_relaxed(&stats.leaked_blocks)))
        exit((int)settings.leak_exit_code);
}

static void in_child(void)
{
    modules_forget();
    filing_begin();
    schedule(FIRST_WAIT);
}

__attribute__((constructor)) static void start_reporting(void)
{
    static struct participant participant = {revise, at_step, NULL};
    const bool has_heap = process_has_heap();
    if (!leaks_are_reported())
        return;
    on_exit(at_exit, NULL);
    if (!has_heap)
        return;
    if (!call_stacks_start())
        say("libunwind.so.8 cannot be loaded, so leaks will be reported without stacks");
    filing_begin();
    schedule(FIRST_WAIT);
    pthread_atfork(NULL, NULL, in_child);
    reclaiming_on_hidden_pointer(on_hidden_pointer);
    participants_add_checker(&participant);
    collector_wake();
    /* Until then it shares the program's descriptors, and would lose standard error with it. */
    while (!atomic_load(&report.collector_is_up) && collector_is_running() && reclaiming_is_on())
        thread_wait(&report.collector_is_up, false, os_now() + MILLISECOND);
}
