/* What the collector notes as time goes by, so that a report can show a course: the process's memory, and the sums in
 * the census. The steps get longer as the process gets older. */
#ifndef PRELOAD_LEAKS_HISTORY_H
#define PRELOAD_LEAKS_HISTORY_H

#include "preload/findings/records.h"

/* Takes whatever notes are due. Between cycles. */
void history_tick(nanoseconds now);
/* Writes the moments, the present one last. */
void history_write(struct sink *sink);

#endif
