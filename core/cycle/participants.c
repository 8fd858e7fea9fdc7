#include "core/cycle/participants.h"

#include "core/heap/reclaiming.h"
#include "core/trace/exclusions.h"
#include "core/trace/inclusions.h"

static struct {
    struct participant *_Atomic newest;
    const struct participant *in_cycle; /* `newest` as the cycle began */
    const struct participant *_Atomic checker;
    _Atomic bool checks_apart;
    bool (*_Atomic wants_one_pause)(void);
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

void participants_choose_one_pause(bool (*chooser)(void))
{
    atomic_store(&participants.wants_one_pause, chooser);
}

bool participants_have_checks_apart(void)
{
    return atomic_load(&participants.checks_apart);
}

static bool is_checker(const struct participant *participant)
{
    return participant == atomic_load(&participants.checker);
}

enum cycle_kind participants_revise(enum cycle_kind due)
{
    bool checks = false;
    for (const struct participant *participant = atomic_load(&participants.newest); participant;
         participant = participant->older) {
        if (!reclaiming_is_on())
            continue;
        if (is_checker(participant) && participants_have_checks_apart())
            checks = participant->revise(CYCLE_NONE) != CYCLE_NONE;
        else
            due = participant->revise(due);
    }
    return checks ? CYCLE_CHECK : due;
}

bool participants_are_several(void)
{
    return participants.in_cycle && participants.in_cycle->older;
}

struct plan participants_plan(enum cycle_kind kind)
{
    /* In this order: whoever sets checks apart does so before it joins. */
    participants.in_cycle = atomic_load(&participants.newest);
    const bool beside_checks = participants_have_checks_apart() && kind != CYCLE_CHECK;
    bool (*const wants_one_pause)(void) = atomic_load(&participants.wants_one_pause);
    /* Safe free is the only participant that can do without the marks of a whole trace. */
    return (struct plan){.kind = (kind == CYCLE_SIFT || kind == CYCLE_GLANCE) && participants_are_several() ? CYCLE_FULL
                                                                                                            : kind,
                         .keeps_blocks = reclaiming_keeps_leaks() || beside_checks,
                         .beside_checks = beside_checks,
                         .in_one_pause = kind == CYCLE_FULL && wants_one_pause && wants_one_pause()};
}

bool participants_at(struct plan plan, enum cycle_step step)
{
    bool agreed = true;

    if (step == STEP_BEGIN || step == STEP_END) {
        exclusions_clear();
        inclusions_clear();
    }
    for (const struct participant *participant = participants.in_cycle; participant; participant = participant->older)
        agreed &= (plan.beside_checks && is_checker(participant)) || participant->at(plan, step);
    if (step == STEP_BEGIN)
        exclusions_settle();
    /* A participant that has come since has had no say in this cycle. */
    return agreed && (step != STEP_IN_PAUSE || participants.in_cycle == atomic_load(&participants.newest));
}
