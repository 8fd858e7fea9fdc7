#include "preload/command/target/inquiry.h"

#include "core/os/kernel.h"
#include "preload/command/base/wording.h"
#include "preload/command/target/connection.h"
#include "preload/command/target/remote_leaks.h"

#include <poll.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

/* A collector that is resting looks for callers twice a second. */
#define USUAL_WAIT (1500 * MILLISECOND)
#define LOOK_AGAIN_MILLISECONDS 100
/* The collector's thread may be just starting, or be replaced in the middle of its answer. */
#define ATTEMPTS 4
#define BETWEEN_ATTEMPTS (50 * MILLISECOND)

enum outcome {
    OUTCOME_ANSWERED,
    OUTCOME_NO_LISTENER,
    OUTCOME_HUNG_UP,
    OUTCOME_OUT_OF_REACH,
    OUTCOME_SILENT,
    OUTCOME_STOPPED,
    OUTCOME_NONSENSE
};

static enum outcome await_answer(const struct target *target, struct inquiry inquiry, int connection,
                                 struct report *report)
{
    struct report_reader reader = report_reader_for(report);
    const nanoseconds began = os_now();
    while (!report->is_whole) {
        if (os_now() - began > inquiry.timeout)
            return OUTCOME_SILENT;
        if (os_now() - began > USUAL_WAIT && !report->is_heard && !inquiry.is_quiet) {
            say("process %d does not answer yet; its collector may be in a long cycle, so waiting for up to %s",
                target->pid, time_text(inquiry.timeout));
            inquiry.is_quiet = true;
        }
        const bool has_news = poll(&(struct pollfd){connection, POLLIN, 0}, 1, LOOK_AGAIN_MILLISECONDS) > 0;
        if (has_news && !report_read_some(&reader, connection))
            return reader.sink.failed ? OUTCOME_NONSENSE : OUTCOME_HUNG_UP;
        if (!has_news && target_find(target->pid).state == TARGET_STOPPED)
            return OUTCOME_STOPPED;
    }
    return OUTCOME_ANSWERED;
}

static enum outcome ask_once(const struct target *target, struct inquiry inquiry, struct report *report)
{
    const int connection = connection_open(target);
    if (connection < 0)
        return connection == -ENOENT  ? OUTCOME_NO_LISTENER
               : connection == -EPERM ? OUTCOME_OUT_OF_REACH
                                      : OUTCOME_SILENT;
    /* If this fails, there is a refusal to be read. */
    send(connection, &(char){(char)inquiry.question}, 1, MSG_NOSIGNAL);
    const enum outcome outcome = await_answer(target, inquiry, connection, report);
    close(connection);
    return outcome;
}

static enum outcome ask(const struct target *target, struct inquiry inquiry, struct report *report)
{
    if (target->state == TARGET_STOPPED)
        return target->has_collector ? OUTCOME_STOPPED : OUTCOME_NO_LISTENER;
    for (int attempt = 1;; attempt++) {
        const enum outcome outcome = ask_once(target, inquiry, report);
        if (attempt == ATTEMPTS ||
            !(outcome == OUTCOME_HUNG_UP || (outcome == OUTCOME_NO_LISTENER && target->has_collector)))
            return outcome;
        os_sleep(BETWEEN_ATTEMPTS);
    }
}

static const char *explain(const struct target *target, enum outcome outcome)
{
    static const char *const reasons[] = {
        [OUTCOME_NO_LISTENER] = "does not answer: RTGC_ANSWER=never or a sandbox keeps it from listening",
        [OUTCOME_HUNG_UP] = "does not answer: it hung up",
        [OUTCOME_OUT_OF_REACH] = "is in a network namespace that you cannot enter",
        [OUTCOME_SILENT] = "does not answer: it is frozen, or its collector is busy",
        [OUTCOME_STOPPED] = "does not answer: it is stopped",
        [OUTCOME_NONSENSE] = "gave an answer that makes no sense",
    };
    if (outcome == OUTCOME_NO_LISTENER && !target->has_collector)
        return "has no collector's thread, which starts by the time the heap reaches 32 MiB, or with "
               "RTGC_ANSWER=always";
    return reasons[outcome];
}

/* NULL if it may be asked. The process itself is the judge of that; this only spares the user a riddle. */
static const char *obstacle(const struct target *target)
{
    const uid_t user = geteuid();
    if (target->state == TARGET_ABSENT)
        return "does not exist, or has ended";
    if (target->state == TARGET_ENDED)
        return "has ended";
    if (user != 0 && (user != target->real_user || user != target->effective_user || user != target->saved_user))
        return "belongs to another user; only its own user or root may ask";
    return NULL;
}

static void read_memory(const struct peek *peek, enum question question, struct report *report)
{
    struct report_reader reader = report_reader_for(report);
    report->method = METHOD_MEMORY;
    peek_write_statistics(peek, &reader.sink);
    if (reader.sink.failed)
        report->failure = "its statistics make no sense";
    else if (question == QUESTION_STATISTICS)
        return;
    else if (*report_text(report, "stopped_reason"))
        report->failure = report_text(report, "stopped_reason");
    else if (peek->beacon.layout != BEACON_LAYOUT)
        report->failure = "it has another version of the library; use the rtgc command that came with it";
    else
        remote_leaks_write(peek, &reader.sink);
}

/* The pages of the heap that are in memory, by the addresses that core/os/memory.h describes. Its metadata lies lower.
 */
static uint64_t resident_heap(const area_list *areas)
{
    uint64_t bytes = 0;
    FOR_EACH_ITEM(area, *areas) {
        const uintptr_t start = area->mapping.range.start;
        if (!area->mapping.inode && start >> 44 == 1 && (start >> 32 & UINT8_MAX) >= HEAP_FIRST_BYTE4)
            bytes += area->resident;
    }
    return bytes;
}

static bool has_library(const area_list *areas)
{
    FOR_EACH_ITEM(area, *areas)
        if (text_starts_with(file_name_of(area->mapping.name), "librtgc.so"))
            return true;
    return false;
}

/* Where Yama forbids reading a process's memory, its mappings can still be listed. */
static const char *read_proc(const struct target *target, struct inquiry inquiry, enum outcome outcome,
                             struct report *report)
{
    const area_list areas = target_areas(target, true);
    if (areas.count && !has_library(&areas) && !target->has_collector)
        return "does not use rtgc";
    if (!areas.count && !target->has_collector)
        return "has no collector's thread of rtgc's, and the kernel does not let you look into it; ask as root";
    if (inquiry.question == QUESTION_LEAKS || outcome != OUTCOME_NO_LISTENER)
        return format_string("%s; the kernel does not let you read its memory instead, but would let root",
                             explain(target, outcome));
    report_reader_for(report);
    report->method = METHOD_PROC;
    if (areas.count)
        *LIST_ADD(report->statistics) = (struct statistic){"heap_bytes", NULL, resident_heap(&areas)};
    if (!inquiry.is_quiet)
        say("process %d %s; only root can read the rest of its statistics", target->pid, explain(target, outcome));
    return NULL;
}

static const char *read_from_outside(const struct peek *peek, struct inquiry inquiry, enum outcome outcome,
                                     struct report *report)
{
    if (peek->memory < 0)
        return read_proc(peek->target, inquiry, outcome, report);
    if (!peek->has_beacon) {
        const area_list areas = target_areas(peek->target, false);
        return has_library(&areas) ? "has a version of the library that cannot be asked" : "does not use rtgc";
    }
    const bool is_expected = outcome == OUTCOME_NO_LISTENER || outcome == OUTCOME_OUT_OF_REACH;
    if (!is_expected && inquiry.question == QUESTION_LEAKS)
        return explain(peek->target, outcome);
    if (!is_expected && !inquiry.is_quiet)
        say("process %d %s; these figures are read from its memory", peek->target->pid, explain(peek->target, outcome));
    read_memory(peek, inquiry.question, report);
    return NULL;
}

static const char *conclude(const struct target *target, const char *problem, struct report *report)
{
    if (problem || report->failure) {
        const bool has_ended = target->folder && target_find(target->pid).state >= TARGET_ENDED;
        if (has_ended || problem)
            return format_string("process %d %s", target->pid, has_ended ? "has ended" : problem);
        return format_string("process %d gives no report: %s", target->pid, printable(report->failure));
    }
    report->process.pid = (uint32_t)target->pid;
    report->process.age = target_age(target);
    report->program = target_program(target);
    report->folder = target->folder;
    *LIST_ADD(report->statistics) = (struct statistic){"resident_bytes", NULL, target_find(target->pid).resident};
    return NULL;
}

const char *inquire_of_collector(const struct target *target, struct inquiry inquiry, struct report *report)
{
    if (obstacle(target))
        return conclude(target, obstacle(target), report);
    const enum outcome outcome = ask(target, inquiry, report);
    return conclude(target, outcome == OUTCOME_ANSWERED ? NULL : explain(target, outcome), report);
}

const char *inquire(const struct target *target, struct inquiry inquiry, struct report *report)
{
    if (obstacle(target))
        return conclude(target, obstacle(target), report);
    struct peek peek = peek_open(target);
    struct inquiry first = inquiry;
    /* The memory has all the statistics but the verdicts, which are not worth a long wait. */
    if (peek.has_beacon && inquiry.question == QUESTION_STATISTICS)
        first = (struct inquiry){inquiry.question, min_of(inquiry.timeout, USUAL_WAIT), true};
    const enum outcome outcome = ask(target, first, report);
    const char *problem = outcome == OUTCOME_ANSWERED ? NULL : read_from_outside(&peek, inquiry, outcome, report);
    peek_close(&peek);
    return conclude(target, problem, report);
}
