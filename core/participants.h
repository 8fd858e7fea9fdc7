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
/* The same for the one that reports leaks. It has no part in a PURPOSE_COLLECT cycle. */
void participants_add_checker(struct participant *participant);

/* A check for leaks must leave malloc blocks out of the roots, and libgc's objects may be freed only if they are in.
 * So a process that needs both has two kinds of cycle. */
enum cycle_purpose {
    PURPOSE_ALL,     /* checks are not apart */
    PURPOSE_CHECK,   /* atomic objects are scanned too, and none of libgc's objects may die */
    PURPOSE_COLLECT, /* malloc blocks are roots, and the findings of the last check stand */
};

/* From the next cycle on, a cycle is a check only if the checker or participants_ask_for_check wants one. */
void participants_set_checks_apart(void);
/* For the collector: makes the next cycle a check. False if checks are not apart. */
bool participants_ask_for_check(void);
/* Of the cycle that is running. */
enum cycle_purpose participants_purpose(void);

enum trace_kind participants_revise(enum trace_kind due);
/* In this cycle. */
bool participants_are_several(void);
/* Calls every participant, even after one has refused. */
bool participants_at(enum cycle_step step);

#endif
