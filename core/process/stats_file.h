/* The statistics as JSON. */
#ifndef CORE_PROCESS_STATS_FILE_H
#define CORE_PROCESS_STATS_FILE_H

#include "core/base/base.h"

/* Writes the file that RTGC_STATS names, if it names one. Standard error, which cannot be rewritten, gets only the
 * final statistics. */
void stats_write(bool is_final);

#endif
