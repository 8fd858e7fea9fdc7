/* When conservative cycles run, and how far the heap may grow during one.
 *
 * Everything goes by net growth, so a program that frees what it allocates is left alone. While no leak is known,
 * growth only brings a survey. Once one is, the heap may grow by a headroom over the live data (core/pacing/).
 * Probation means that garbage is there for two cycles, so each cycle gets half of it. Under RTGC_LEAKS=auto a look and
 * the sift soon after it share all of it, and looks come closer together while a site is waiting for its verdict. */
#ifndef CORE_CYCLE_PACER_H
#define CORE_CYCLE_PACER_H

#include "core/cycle/sweep.h"

void pacer_init(void);
void pacer_after_fork(void);
/* The collector has no thread: has it woken after a little more growth. */
void pacer_rearm(void);

/* For a thread's slow path, with the bytes that it has added since its last call. It may sleep, dormant, for a moment.
 */
void pacer_poll(size_t growth);
/* Has the collector's thread warm the heap if it is growing; with no thread, purges what has been idle for long. */
void pacer_poll_idle(void);

/* The rest is for the collector. */

/* What is due now. If nothing is, the thread that makes something due will wake the collector. A survey can also fall
 * due as time passes. */
enum cycle_kind pacer_due(void);
void pacer_begin(enum cycle_kind kind);
/* As the last trace found it. */
size_t pacer_live(void);
/* The look goes on with a search for alibis, which takes far longer than it has so far. */
void pacer_begin_search(size_t in_question);
void pacer_end(struct tally tally, enum cycle_kind kind);
/* The trace was abandoned, or could not start. */
void pacer_give_up(void);

#endif
