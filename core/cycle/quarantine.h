/* Safe free. To the allocator a freed cell stays allocated, so nothing can be put there.
 *
 *   in use --free--> cleared and `freed` --a cycle finds no pointer to it--> free
 *                        +--free again--> counted
 *
 * Every span is SPAN_WATCHED in this mode, which is what brings its frees here. Outside it only pinned cells come
 * here: see core/leaks/dangling.h. */
#ifndef CORE_CYCLE_QUARANTINE_H
#define CORE_CYCLE_QUARANTINE_H

#include "core/heap/span.h"

void quarantine_init(void);

/* Frees a cell, which need not be allocated. */
void quarantine_add(struct cell cell);

/* Only keeps an allocated cell from being used again. False if it is in quarantine already. */
static inline bool quarantine_withhold(struct cell cell)
{
    return !(atomic_fetch_or(&span_cold_bits(cell.span, cell.index / 64)->freed, cell_bit(cell)) & cell_bit(cell));
}

static inline bool quarantine_holds(struct cell cell)
{
    return !cell_is_allocated(cell) || quarantined_cells(cell.span, cell.index / 64) & cell_bit(cell);
}

/* For the sweep: takes the freed ones among these unreachable cells out of quarantine, and returns them. */
uint64_t quarantine_release(struct span *span, size_t word, uint64_t unreachable);

/* For the sweep: gives back the pages of freed cells that something still points to, which may be so for good. */
void quarantine_shed_pages(struct span *span);

#endif
