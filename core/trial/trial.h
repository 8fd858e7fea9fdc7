/* Convict, then collect. Unreachable does not mean dead, so under RTGC_LEAKS=auto a block is reclaimed only if its
 * allocation site has been shown to leak. Two kinds of cycle take turns:
 *
 *   a look, which is a full cycle that frees nothing, puts all that is unreachable on probation;
 *   the hearing after it weighs each site's evidence, and condemns the garbage of the convicted ones;
 *   a sift, to which the other sites' blocks are roots, reclaims the condemned blocks that nothing points to.
 *
 * While no site is waiting for a verdict, a glance stands in for the look. Its trace has no tracking and may miss live
 * blocks, so what it finds is no evidence. It only proposes candidates, and the sift proves them.
 *
 * For the collector's thread, except where it says otherwise. */
#ifndef CORE_TRIAL_TRIAL_H
#define CORE_TRIAL_TRIAL_H

#include "core/heap/span.h"

/* As the process starts, once the heap exists. */
void trial_init(void);
void trial_after_fork(void);
/* Are malloc blocks reclaimed by verdict alone? Leak reports have verdicts too, and reclaim nothing. */
bool trial_decides(void);

/* For any thread: the program has freed or resized this block, which is on probation. */
void trial_note_use(struct cell cell);

/* From the pacer. */
struct trial_scale {
    size_t room;       /* the most that the heap may hold */
    size_t bound, aim; /* the garbage that it may have, and should; none is convicted while half of that will do */
    void (*before_search)(size_t in_question); /* with the garbage that is waiting for a verdict */
};

struct findings {
    size_t condemned, kept; /* bytes of garbage */
    size_t patience;        /* the growth after which it wants another look; SIZE_MAX if no suspect is growing */
};

/* After the sweep of a look, while its marks stand. */
struct findings trial_hear(struct trial_scale scale);

/* Would a glance do? And what follows one in place of a hearing. */
bool trial_is_settled(void);
struct findings trial_review(struct trial_scale scale);

/* Has a hearing condemned blocks that no sift has dealt with? */
bool trial_awaits_sift(void);
/* As any cycle begins that is no survey: whatever becomes of it, they are heard again before another sift. */
void trial_close_case(void);
/* After a sift's marking, whether that finished or not. False if new evidence means that no condemned block may go. */
bool trial_end_sift(void);

#endif
