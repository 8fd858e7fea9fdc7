#include "core/participants.h"

#include "core/collector.h"
#include "core/exclusions.h"
#include "core/inclusions.h"

static struct {
    struct participant *_Atomic newest;
    const struct participant *in_cycle; /* `newest` as the cycle began */
} participants;

void participants_add(struct participant *participant)
{
    participant->older = atomic_load(&participants.newest);
    while (!atomic_compare_exchange_weak(&participants.newest, &participant->older, participant)) {
    }
}

enum trace_kind participants_revise(enum trace_kind due)
{
    for (const struct participant *participant = atomic_load(&participants.newest); participant;
         participant = participant->older)
        if (participant->revise && collector_is_reclaiming())
            due = participant->revise(due);
    return due;
}

bool participants_are_several(void)
{
    return participants.in_cycle && participants.in_cycle->older;
}

bool participants_at(enum cycle_step step)
{
    bool agreed = true;
    if (step == STEP_BEGIN)
        participants.in_cycle = atomic_load(&participants.newest);
    if (step == STEP_BEGIN || step == STEP_END) {
        exclusions_clear();
        inclusions_clear();
    }
    for (const struct participant *participant = participants.in_cycle; participant; participant = participant->older)
        agreed &= !participant->at[step] || participant->at[step]();
    if (step == STEP_BEGIN)
        exclusions_settle();
    /* A participant that has come since has had no say in this cycle. */
    return agreed && (step != STEP_IN_PAUSE || participants.in_cycle == atomic_load(&participants.newest));
}
