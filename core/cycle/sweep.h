/* The sweep of the conservative cycle. It runs beside the program and hands cells back as another thread's free would.
 *
 *   allocated --unreachable--> on probation --unreachable again--> reclaimed
 *       ^                          |   +--freed by the program--> pointers are being hidden: stop reclaiming
 *       +--------reachable---------+ */
#ifndef CORE_CYCLE_SWEEP_H
#define CORE_CYCLE_SWEEP_H

#include "core/trace/plan.h"

/* Bytes, by what became of them. */
struct tally {
    size_t live, probation, reclaimed;
    size_t kept;     /* of `live`: unreachable, but no verdict allows it to be reclaimed */
    size_t patience; /* if not zero, a trial wants its next look after this much growth */
};

/* Clears `mark` and `fresh`, before a trace. */
void sweep_clear_marks(void);
/* After a sift it counts all but the candidates as live. */
struct tally sweep(struct plan plan);
/* Changes nothing; what is unmarked, and needs a cycle to go, counts as `probation`. */
struct tally sweep_count(struct plan plan);

#endif
