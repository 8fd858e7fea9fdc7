/* Features that take part in the conservative cycle: leak reports, safe free, and libgc's finalizers and links. By
 * default there are none. The hooks run on the collector's thread. */
#ifndef CORE_CYCLE_PARTICIPANTS_H
#define CORE_CYCLE_PARTICIPANTS_H

#include "core/trace/plan.h"

/* In the order of a cycle. */
enum cycle_step {
    STEP_BEGIN,        /* nothing has been marked yet; exclusions and inclusions may be added */
    STEP_BEFORE_PAUSE, /* comes before each attempt at the closing pause */
    STEP_IN_PAUSE,     /* the threads are held, and the back end has not closed yet */
    STEP_CLOSED,       /* it has closed, and the threads are still held unless the pause has broken */
    STEP_PAUSE_FAILED, /* one of these two follows each STEP_BEFORE_PAUSE */
    STEP_PAUSE_HELD,
    STEP_MARKED, /* the marks are complete; what the participant marks now is spared too */
    STEP_SWEPT,
    STEP_END, /* follows STEP_BEGIN, whatever has happened since */
};

struct participant {
    /* May overrule the pacer on what is due now. */
    enum cycle_kind (*revise)(enum cycle_kind due);
    /* False abandons the cycle, up to STEP_MARKED. */
    bool (*at)(struct plan plan, enum cycle_step step);
    struct participant *older;
};

/* For good, from the next cycle on. */
void participants_add(struct participant *participant);
/* The same for the one that reports leaks. It has no part in a cycle that is `beside_checks`. */
void participants_add_checker(struct participant *participant);

/* From the next cycle on, leaks are looked for only in a CYCLE_CHECK, which runs when the checker wants a cycle. */
void participants_set_checks_apart(void);
bool participants_have_checks_apart(void);

/* From now on, a full cycle marks with the threads held whenever `chooser` says so as it is planned. */
void participants_choose_one_pause(bool (*chooser)(void));

/* The rest is for the collector. */

enum cycle_kind participants_revise(enum cycle_kind due);
/* Settles who takes part in the next cycle, and what they make of one of this kind. */
struct plan participants_plan(enum cycle_kind kind);
/* In this cycle. */
bool participants_are_several(void);
/* Calls every participant, even after one has refused. */
bool participants_at(struct plan plan, enum cycle_step step);

#endif
