/* Running the collector and reading its statistics. Include <rtgc.h>, not this file. */
#ifndef RTGC_CONTROL_H
#define RTGC_CONTROL_H

#include <rtgc/base.h>

/* Runs both kinds of cycle from start to finish while other threads run on. Malloc blocks get two cycles, so that what
 * was unreachable at the call has served its probation by the return. */
RTGC_API void rtgc_collect(void);

#define RTGC_NO_STAT UINT64_MAX

/* A number from the statistics, by its key in RTGC_STATS, such as "cycles". RTGC_NO_STAT if there is no such number. */
RTGC_API uint64_t rtgc_stat(const char *key);

/* A text from the statistics, such as "backend". It is never freed. NULL if there is no such text. */
RTGC_API const char *rtgc_stat_text(const char *key);

#endif
