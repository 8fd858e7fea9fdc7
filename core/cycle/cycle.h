/* The conservative cycle. For the collector's thread. */
#ifndef CORE_CYCLE_CYCLE_H
#define CORE_CYCLE_CYCLE_H

#include "core/trace/plan.h"

/* Finds the unreachable malloc blocks, reclaims those on probation and puts the others on it; or, for CYCLE_SIFT, may
 * do no more than release freed ones. False if abandoned. */
bool cycle_run(enum cycle_kind kind);

/* Estimates how much is unreachable, with a mark that the program cannot feel: no tracking, no signal, no pause. It
 * frees nothing, and tells the pacer whether a cycle would be worth its cost. */
void cycle_survey(void);

#endif
