/* Looking only for pointers to a set of candidates. In a sift those are the cells that are in quarantine as it begins,
 * and the garbage of convicted sites. In a full cycle they are what a trace with no tracking has left unmarked.
 *
 * Every other cell counts as marked, so the heap is read in address order and not traced, and an address is looked up
 * only if it passes a sieve that has a bit for every 16 bytes of the candidates. A candidate that is marked is scanned
 * as in any cycle. The choice of candidates therefore need not be right: the program may use, free and reuse them. For
 * the collector's thread. */
#ifndef CORE_TRACE_SIFT_H
#define CORE_TRACE_SIFT_H

#include "core/heap/span.h"
#include "core/trace/plan.h"

/* False if there is no memory for the sieve. Either way sift_end must follow. */
bool sift_begin(struct plan plan);
/* Gives a mark to every cell that counts as having one. */
void sift_mark_others(void);
void sift_end(void);

/* Keeps the addresses that lie in candidates, and returns their number. */
size_t sift_addresses(uintptr_t *addresses, size_t count);

static inline uint64_t sift_candidates(struct span *span, size_t word)
{
    return load_relaxed(&span->sieved) ? span_cold_bits(span, word)->candidate : 0;
}

/* The cells that are marked, or count as such. */
static inline uint64_t marked_cells(struct plan plan, struct span *span, size_t word)
{
    return load_relaxed(&span->bits[word].mark) | (plan.sieves ? ~sift_candidates(span, word) : 0);
}

/* Visits the stretches of the heap in which the program has not been allocating or freeing much. */
void sift_visit_steady(struct range_visitor *visitor);

/* The bytes that a sift may leave to its pause. Sifts come so often that write faults would cost the program more than
 * pauses of half the budget do. */
size_t sift_allowance(void);
/* Tells it how long a pause took to read that many. */
void sift_note_pause(size_t bytes, nanoseconds taken);

#endif
