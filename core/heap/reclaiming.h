/* Whether leaks are being reclaimed. Any layer may find a reason to stop, and none can start it again. */
#ifndef CORE_HEAP_RECLAIMING_H
#define CORE_HEAP_RECLAIMING_H

#include "core/base/text.h"

/* From now on the library is a plain allocator. `reason` is a constant, for the log and the statistics. */
void reclaiming_stop(const char *reason);
bool reclaiming_is_on(void);
/* Nothing has been reclaimed for long, for a reason that may pass. The first such reason is announced as a stop is. */
PRINTF_LIKE(1) void reclaiming_stall(const char *format, ...);
/* For the program's threads, as they allocate in a process that is large enough for a collector. From now on a stop,
 * past or to come, is announced once on standard error. */
void reclaiming_matters(void);
void reclaiming_found_hidden_pointer(uintptr_t address);

/* From now on every malloc block that the program has not freed is a root. Cycles go on, for a participant. */
void reclaiming_keep_leaks(void);
bool reclaiming_keeps_leaks(void);
/* Has `handler` deal with hidden pointers instead. */
void reclaiming_on_hidden_pointer(void (*handler)(uintptr_t address));

#endif
