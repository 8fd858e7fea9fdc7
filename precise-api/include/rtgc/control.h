/* Running the collector and reading its statistics. Include <rtgc.h>, not this file. */
#ifndef RTGC_CONTROL_H
#define RTGC_CONTROL_H

#include <rtgc/base.h>

/* Runs both kinds of cycle from start to finish while other threads run on. Malloc blocks get two cycles, so that what
 * was unreachable at the call has served its probation by the return. */
RTGC_API void rtgc_collect(void);

/* Runs a precise cycle alone, which never stops the threads together. */
RTGC_API void rtgc_collect_precise(void);

/* Asks for a precise cycle and returns at once, with a ticket for rtgc_collect_is_done. */
RTGC_API uint64_t rtgc_collect_request(void);
RTGC_API bool rtgc_collect_is_done(uint64_t ticket);

/* Sets what an environment variable would, as in rtgc_configure("RTGC_HEAP_MAX", "2G"). False with EINVAL for a bad
 * name or value, and with EBUSY if it is too late to change that setting. */
RTGC_API bool rtgc_configure(const char *name, const char *value);

/* RTGC_HEAP_MAX in bytes, or SIZE_MAX for none. False with EINVAL below 1 MiB. */
RTGC_API bool rtgc_set_heap_limit(size_t bytes);
RTGC_API size_t rtgc_heap_limit(void);

/* How far the heap may grow between precise cycles, as a percentage of the live data: at first 150. False with EINVAL
 * unless it is from 10 to 10000. */
RTGC_API bool rtgc_set_growth(unsigned percent);

/* Say that typed objects have come to own, or have let go of, memory or some other resource outside the typed heap.
 * What is added brings the next cycle closer, as an allocation of that size would. */
RTGC_API void rtgc_external_add(size_t bytes);
RTGC_API void rtgc_external_remove(size_t bytes);

/* Called on the thread whose typed allocation is about to fail. If it returns true, the allocation collects and tries
 * again. It must return. An allocation that fails inside it just fails. */
typedef bool rtgc_out_of_memory_hook(size_t bytes);
/* Returns the hook that it replaces. NULL is none. */
RTGC_API rtgc_out_of_memory_hook *rtgc_on_out_of_memory(rtgc_out_of_memory_hook *hook);

/* The version of this header, and that of the library in the same form. */
#define RTGC_VERSION_MAJOR 0
#define RTGC_VERSION_MINOR 1
#define RTGC_VERSION_PATCH 0
#define RTGC_VERSION (RTGC_VERSION_MAJOR * 10000 + RTGC_VERSION_MINOR * 100 + RTGC_VERSION_PATCH)
RTGC_API int rtgc_version(void);

#define RTGC_NO_STAT UINT64_MAX

/* A number from the statistics, by its key in RTGC_STATS, such as "cycles". RTGC_NO_STAT if there is no such number. */
RTGC_API uint64_t rtgc_stat(const char *key);

/* A text from the statistics, such as "backend". It is never freed. NULL if there is no such text. */
RTGC_API const char *rtgc_stat_text(const char *key);

#endif
