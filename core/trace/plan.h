/* What one conservative cycle is for. It is decided before the cycle begins, and each step is given it. */
#ifndef CORE_TRACE_PLAN_H
#define CORE_TRACE_PLAN_H

#include "core/base/base.h"

enum cycle_kind {
    CYCLE_NONE,
    CYCLE_SURVEY, /* estimates the garbage, with no tracking and no pause, and frees nothing */
    CYCLE_GLANCE, /* a survey that also proposes the next sift's candidates: see core/trial/trial.h */
    CYCLE_SIFT,   /* looks only for pointers to a few candidates: see sift.h */
    CYCLE_FULL,   /* finds exactly what is unreachable */
    /* A full cycle for a leak report, in a process that also has libgc's objects. Those may be freed only if malloc
     * blocks are roots, which would hide every leak. So a check scans atomic objects too, and lets no object die. */
    CYCLE_CHECK,
};

struct plan {
    enum cycle_kind kind;
    bool sieves; /* only the candidates of sift.h can be unmarked: in a sift, or as a full cycle proves its trace */
    bool keeps_blocks;  /* every malloc block that has not been freed is a root */
    bool by_verdict;    /* malloc blocks are reclaimed only by a sift, once condemned: see core/trial/trial.h */
    bool has_condemned; /* this is such a sift */
    bool beside_checks; /* leaks are left to CYCLE_CHECKs, and the findings of the last one stand */
    bool in_one_pause;  /* it uses the stop back end, whichever has been chosen */
};

static inline bool plan_sifts(struct plan plan)
{
    return plan.kind == CYCLE_SIFT;
}

/* Safe free's sifts come often, and at their own pace. */
static inline bool plan_only_releases(struct plan plan)
{
    return plan_sifts(plan) && !plan.has_condemned;
}

#endif
