#include "preload/inquiry/answers.h"

#include "core/cycle/cycle.h"
#include "core/cycle/participants.h"
#include "core/heap/reclaiming.h"
#include "core/os/kernel.h"
#include "core/threads/collector_thread.h"
#include "core/trial/trial.h"
#include "preload/leaks/census.h"
#include "preload/leaks/sample.h"
#include "preload/leaks/statement.h"

/* A look puts off the sift that the last one has prepared, so a stream of questions must not bring a stream of looks.
 */
#define LOOK_SERVES_FOR (5 * SECOND)

static bool look(void)
{
    static nanoseconds last_look;
    /* What a glance has put on probation since may be live. */
    static uint64_t surveys;
    if (trial_awaits_sift() && last_look && surveys == load_relaxed(&stats.surveys) &&
        os_now() - last_look < LOOK_SERVES_FOR)
        return true;
    if (!cycle_run(participants_have_checks_apart() ? CYCLE_CHECK : CYCLE_FULL))
        return false;
    last_look = os_now();
    surveys = load_relaxed(&stats.surveys);
    return true;
}

/* NULL if the garbage is known. */
static const char *find_garbage(void)
{
    if (reclaiming_is_on() && reclaiming_keeps_leaks() && !leaks_are_reported())
        return "it treats every malloc block as live, because of libgc, RTGC_LEAKS=keep or a hidden pointer";
    if (reclaiming_is_on() && look())
        return NULL;
    if (!reclaiming_is_on())
        return atomic_load(&stats.stopped_reason);
    return collector_is_interrupted() ? "it is changing its ids or namespaces; ask again"
                                      : "one of its threads did not answer the collector; ask again";
}

void answer_begin(struct sink *sink)
{
    record_write(sink, RECORD_HEARD, NULL, 0, NULL);
}

void answer_finish(struct sink *sink, enum question question)
{
    const char *failure = question == QUESTION_LEAKS ? find_garbage() : NULL;
    statement_begin(sink, OCCASION_ASKED, 0);
    if (failure) {
        record_write(sink, RECORD_FAILURE, NULL, 0, failure);
    } else if (question == QUESTION_LEAKS) {
        census_take_with_roots();
        statement_add_leaks(sink);
    }
    statement_end(sink);
}

void answer_refuse(struct sink *sink, const char *reason)
{
    record_write(sink, RECORD_FAILURE, NULL, 0, reason);
    record_write(sink, RECORD_END, NULL, 0, NULL);
}
