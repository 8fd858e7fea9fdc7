/* The statistics as JSON. */
#ifndef CORE_PROCESS_STATS_FILE_H
#define CORE_PROCESS_STATS_FILE_H

/* Writes the file that RTGC_STATS names, if it names one. */
void stats_write(void);

#endif
