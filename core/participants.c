#include "core/participants.h"

#include "core/collector.h"
#include "core/exclusions.h"
#include "core/inclusions.h"
#include "core/marker.h"

static struct {
    struct participant *_Atomic newest;
    const struct participant *in_cycle; /* `newest` as the cycle began */
    const struct participant *_Atomic checker;
    _Atomic bool checks_apart;
    bool check_wanted;
    enum cycle_purpose purpose;
} participants;

void participants_add(struct participant *participant)
{
    participant->older = atomic_load(&participants.newest);
    while (!atomic_compare_exchange_weak(&participants.newest, &participant->older, participant)) {
    }
}

void participants_add_checker(struct participant *participant)
{
    atomic_store(&participants.checker, participant);
    participants_add(participant);
}

void participants_set_checks_apart(void)
{
    atomic_store(&participants.checks_apart, true);
}

bool participants_ask_for_check(void)
{
    return participants.check_wanted = atomic_load(&participants.checks_apart);
}

enum cycle_purpose participants_purpose(void)
{
    return participants.purpose;
}

static enum trace_kind revise(const struct participant *participant, enum trace_kind due)
{
    if (participant != atomic_load(&participants.checker) || !atomic_load(&participants.checks_apart))
        return participant->revise(due);
    return participant->revise(TRACE_NONE) != TRACE_NONE && participants_ask_for_check() ? TRACE_EXACT : due;
}

enum trace_kind participants_revise(enum trace_kind due)
{
    for (const struct participant *participant = atomic_load(&participants.newest); participant;
         participant = participant->older)
        if (participant->revise && collector_is_reclaiming())
            due = revise(participant, due);
    return due;
}

bool participants_are_several(void)
{
    return participants.in_cycle && participants.in_cycle->older;
}

static void begin_cycle(void)
{
    /* In this order: whoever sets checks apart does so before it joins. */
    participants.in_cycle = atomic_load(&participants.newest);
    if (atomic_load(&participants.checks_apart))
        participants.purpose = participants.check_wanted ? PURPOSE_CHECK : PURPOSE_COLLECT;
    participants.check_wanted = false;
    marking.keeps_blocks = collector_keeps_leaks() || participants.purpose == PURPOSE_COLLECT;
    marking.scans_opaque = participants.purpose == PURPOSE_CHECK;
}

static bool takes_part(const struct participant *participant, enum cycle_step step)
{
    return participant->at[step] &&
           (participants.purpose != PURPOSE_COLLECT || participant != atomic_load(&participants.checker));
}

bool participants_at(enum cycle_step step)
{
    bool agreed = true;
    if (step == STEP_BEGIN)
        begin_cycle();
    if (step == STEP_BEGIN || step == STEP_END) {
        exclusions_clear();
        inclusions_clear();
    }
    for (const struct participant *participant = participants.in_cycle; participant; participant = participant->older)
        agreed &= !takes_part(participant, step) || participant->at[step]();
    if (step == STEP_BEGIN)
        exclusions_settle();
    /* A participant that has come since has had no say in this cycle. */
    return agreed && (step != STEP_IN_PAUSE || participants.in_cycle == atomic_load(&participants.newest));
}
