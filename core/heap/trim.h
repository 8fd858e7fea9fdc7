/* Giving back the pages that hold only free cells, in spans that are still in use. Any thread may do it, whatever the
 * owner is doing: a span's lease keeps the two apart, and neither waits for the other.
 *
 *   OWNER --it stops being current--> RECENT --a pass--> RESTED <--> TRIMMER
 *     ^                                  |                 |
 *     +--to be made current, or destroyed+-----------------+
 *
 * Without the lease the owner can only free cells, so a page that the trimmer has found free stays so. Cells on
 * probation or in quarantine are not free. */
#ifndef CORE_HEAP_TRIM_H
#define CORE_HEAP_TRIM_H

#include "core/base/base.h"

/* Trims all spans that are not current. Returns the bytes. */
size_t trim_all(void);
/* If a pass is due, and enough would be gained, trims those that have not been current since the pass before. It
 * takes a few milliseconds at most, and leaves the rest to the next call. */
void trim_tick(void);
bool trim_is_unfinished(void);

/* Takes back the leases of the threads that the child lacks. */
void trim_after_fork(void);

#endif
