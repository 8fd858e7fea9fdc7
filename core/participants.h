/* Features that take part in the conservative cycle: leak reports, safe free, and libgc's finalizers and links. By
 * default there are none. Every hook runs on the collector's thread and may be NULL. */
#ifndef CORE_PARTICIPANTS_H
#define CORE_PARTICIPANTS_H

#include "core/pacer.h"

/* In the order of a cycle. */
enum cycle_step {
    STEP_BEGIN,        /* nothing has been marked yet; exclusions and inclusions may be added */
    STEP_BEFORE_PAUSE, /* comes before each attempt at the closing pause */
    STEP_IN_PAUSE,     /* the threads are held, and the back end has not closed yet */
    STEP_PAUSE_FAILED, /* one of these two follows each STEP_BEFORE_PAUSE */
    STEP_PAUSE_HELD,
    STEP_MARKED, /* the marks are complete; what the participant marks now is spared too */
    STEP_SWEPT,
    STEP_END, /* follows STEP_BEGIN, whatever has happened since */
    CYCLE_STEPS
};

struct participant {
    /* May overrule the pacer on what is due now. */
    enum trace_kind (*revise)(enum trace_kind due);
    /* False abandons the cycle, up to STEP_MARKED. */
    bool (*at[CYCLE_STEPS])(void);
    struct participant *older;
};

/* For good, from the next cycle on. */
void participants_add(struct participant *participant);

enum trace_kind participants_revise(enum trace_kind due);
/* In this cycle. */
bool participants_are_several(void);
/* Calls every participant, even after one has refused. */
bool participants_at(enum cycle_step step);

#endif
