/* Leak reports. The sweep leaves every unreachable block on probation for good; after it, the collector's thread adds
 * those up by site and prints. That thread has its own standard error, so a program that closes its own as it exits is
 * still reported on. */
#include "core/base/sort.h"
#include "core/cycle/collector.h"
#include "core/cycle/participants.h"
#include "core/heap/reclaiming.h"
#include "core/leaks/trial.h"
#include "core/leaks/verdicts.h"
#include "core/os/message.h"
#include "core/process/process.h"
#include "core/process/stats_file.h"
#include "core/threads/collector_thread.h"
#include "core/threads/dormancy.h"
#include "preload/leaks/roots.h"
#include "preload/leaks/sample.h"
#include "preload/leaks/stacks.h"
#include "preload/leaks/suppression.h"

#include <pthread.h>
#include <stdlib.h>
#include <unistd.h>

/* The waits between checks double from the first until they are RTGC_LEAK_INTERVAL. */
#define FIRST_WAIT (2 * SECOND)
/* While the program runs, a site is printed again when it has grown by this factor, and only so many at a time. */
#define NEWSWORTHY_GROWTH 1.5
#define MOST_SITES_AS_IT_GOES 10
#define LONGEST_NAME 640
#define LONGEST_PATH 280
#define EXIT_ATTEMPTS 3

/*  RUNNING --the program exits--> EXITING --a cycle begins--> CHECKING --it is swept and printed--> DONE */
enum report_stage { REPORT_RUNNING, REPORT_EXITING, REPORT_CHECKING, REPORT_DONE };

struct ranked_site {
    struct call_stack *site;
    double rank; /* lowest first */
};

static struct {
    _Atomic enum report_stage stage;
    _Atomic uint32_t collector_is_up;
    nanoseconds wait, next_check;
    struct region list; /* the sites that the last cycle found leaks of */
    size_t count;
    struct leak_tally unsampled, total, total_reported;
    _Atomic uint32_t hidden_site; /* of the last block that was freed though unreachable, plus one; 0 once printed */
} report;

static struct ranked_site *leaking_sites(void)
{
    return (struct ranked_site *)report.list.start;
}

static void tally_note(const struct cell_note *note, site_tag tag)
{
    struct call_stack *site = call_stack_at(note->site);
    if (site->leaked.blocks == 0) {
        if (!region_ensure(&report.list, (report.count + 1) * sizeof(struct ranked_site)))
            return;
        leaking_sites()[report.count++].site = site;
    }
    site->tag = tag != NO_SITE ? tag : site->tag;
    site->leaked.blocks += note->weight;
    site->leaked.bytes += note->weight * (double)note->bytes;
    site->leaked.estimated |= note->weight > 1;
}

static void tally_span(struct span *span)
{
    for (size_t word = 0; word < span->words; word++) {
        uint64_t cells = load_relaxed(&span_cold_bits(span, word)->probation) & span_allocated(span, word);
        if (span->space != SPACE_SAMPLED) {
            report.unsampled.blocks += count_bits(cells);
            report.unsampled.bytes += (double)(count_bits(cells) * (load_relaxed(&span->cell_bytes) - 1));
            continue;
        }
        for (; cells; cells &= cells - 1) {
            const struct cell cell = {span, word * 64 + lowest_bit(cells)};
            const struct cell_note note = *cell_note(cell);
            if (note.site == STACK_OURS)
                continue;
            report.total.blocks++;
            report.total.bytes += (double)note.bytes;
            tally_note(&note, cell_site(cell));
        }
    }
}

static void tally_leaks(void)
{
    for (; report.count; report.count--)
        leaking_sites()[report.count - 1].site->leaked = (struct leak_tally){0};
    report.unsampled = report.total = (struct leak_tally){0};
    FOR_EACH_SPAN(span)
        if (space_is_malloc(span->space))
            tally_span(span);
    report.total.blocks += report.unsampled.blocks;
    report.total.bytes += report.unsampled.bytes;
    store_relaxed(&stats.leaked_blocks, (uint64_t)report.total.blocks);
    store_relaxed(&stats.leaked_bytes, (uint64_t)report.total.bytes);
    for (size_t i = 0; i < report.count; i++)
        leaking_sites()[i].rank = -leaking_sites()[i].site->leaked.bytes;
    SORT_BY(struct ranked_site, leaking_sites(), report.count, rank);
}

static void print_stack(const struct call_stack *site)
{
    if (!site->depth)
        say("    no stack: allocated as the program was starting or forking, or libunwind is missing");
    for (size_t i = 0; i < site->depth; i++) {
        struct module *module = site->frames[i].module;
        /* Inside the call, so that addr2line gives its line and not the next. */
        const uintptr_t offset = site->frames[i].return_address - 1 - (module ? module->base : 0);
        const char *function = module ? module_function_at(module, offset) : NULL;
        struct text name = {0}, path = {0};
        text_add_escaped(&name, function ? function : "?", LONGEST_NAME);
        text_add_escaped(&path, module ? module->path : "?", LONGEST_PATH);
        say("    #%zu %s (%s+0x%lx)", i, name.bytes, path.bytes, offset);
    }
}

static struct text describe(struct leak_tally tally, const char *qualifier)
{
    const uint64_t bytes = (uint64_t)(tally.bytes + 0.5), blocks = (uint64_t)(tally.blocks + 0.5);
    struct text text = {0};
    text_add(&text, "%s%lu byte%s in %lu block%s", qualifier, bytes, bytes == 1 ? "" : "s", blocks,
             blocks == 1 ? "" : "s");
    return text;
}

static void print_site(struct call_stack *site)
{
    const struct text amount = describe(site->leaked, site->leaked.estimated ? "about " : "");
    say("leak of %s, allocated at", amount.bytes);
    print_stack(site);
    const struct text verdict = verdict_describe(site->tag);
    if (verdict.length)
        say("    its site is %s", verdict.bytes);
    site->reported = site->leaked;
}

static void print_heading(const char *when)
{
    const struct text amount = describe(report.total, report.unsampled.blocks > 0 ? "up to " : "");
    say("process %d %s: %s unreachable", os_pid(), when, amount.bytes);
    report.total_reported = report.total;
}

static void print_unsampled(void)
{
    if (report.unsampled.blocks > 0)
        say("%lu of the blocks were not sampled; RTGC_LEAK_SAMPLE=all gives every site and exact figures",
            (uint64_t)report.unsampled.blocks);
}

static bool has_grown(struct leak_tally now, struct leak_tally then)
{
    return now.blocks > 0 && now.bytes + now.blocks >= (then.bytes + then.blocks) * NEWSWORTHY_GROWTH;
}

static void print_news(void)
{
    size_t news = 0;
    for (size_t i = 0; i < report.count; i++)
        news += has_grown(leaking_sites()[i].site->leaked, leaking_sites()[i].site->reported);
    if (!news && !has_grown(report.total, report.total_reported))
        return;
    print_heading("so far");
    for (size_t i = 0, printed = 0; i < report.count && printed < MOST_SITES_AS_IT_GOES; i++)
        if (has_grown(leaking_sites()[i].site->leaked, leaking_sites()[i].site->reported)) {
            print_site(leaking_sites()[i].site);
            printed++;
        }
    print_unsampled();
}

static void print_hidden_pointer(void)
{
    const uint32_t site = atomic_exchange(&report.hidden_site, 0);
    if (site && call_stack_at(site - 1)->depth) {
        say("a block that the program held only by a hidden pointer was allocated at");
        print_stack(call_stack_at(site - 1));
    }
}

static void print_everything(void)
{
    if (report.total.blocks > 0)
        print_heading("at exit");
    for (size_t i = 0; i < report.count; i++)
        print_site(leaking_sites()[i].site);
    print_unsampled();
    const struct leak_tally suppressed = {(double)load_relaxed(&stats.suppressed_bytes),
                                          (double)load_relaxed(&stats.suppressed_blocks), false};
    if (suppressed.blocks > 0 && report.total.blocks > 0)
        say("RTGC_LEAK_SUPPRESS left out %s", describe(suppressed, "").bytes);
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
    tally_leaks();
    print_hidden_pointer();
    if (stage == REPORT_CHECKING)
        print_everything();
    else
        print_news();
    modules_close();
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
    if (!atomic_exchange(&report.collector_is_up, true))
        futex_wake_all(&report.collector_is_up);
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
    stats_write();
    /* glibc allows this: it goes on with the remaining handlers and flushes the streams. */
    if (settings.leak_exit_code && (status & UINT8_MAX) == 0 && (!checked || load_relaxed(&stats.leaked_blocks)))
        exit((int)settings.leak_exit_code);
}

static void in_child(void)
{
    modules_forget();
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
    region_open(&report.list, GIB);
    schedule(FIRST_WAIT);
    pthread_atfork(NULL, NULL, in_child);
    reclaiming_on_hidden_pointer(on_hidden_pointer);
    participants_add_checker(&participant);
    collector_wake();
    /* Until then it shares the program's descriptors, and would lose standard error with it. */
    while (!atomic_load(&report.collector_is_up) && collector_is_running() && reclaiming_is_on())
        thread_wait(&report.collector_is_up, false, os_now() + MILLISECOND);
}
