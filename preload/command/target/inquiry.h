/* Gets a process's findings in the best way that works: from its collector, from its memory, or from /proc. */
#ifndef PRELOAD_COMMAND_TARGET_INQUIRY_H
#define PRELOAD_COMMAND_TARGET_INQUIRY_H

#include "preload/command/report/report.h"
#include "preload/command/target/target.h"

struct inquiry {
    enum question question;
    nanoseconds timeout;
    bool is_quiet; /* it prints no notes on how things are going */
};

/* Returns NULL, or a sentence that says why there are none. */
const char *inquire(const struct target *target, struct inquiry inquiry, struct report *report);
/* The same by the collector alone. */
const char *inquire_of_collector(const struct target *target, struct inquiry inquiry, struct report *report);

#endif
