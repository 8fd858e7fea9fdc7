/* Under `rtgc check` a process prints no reports, but leaves its findings in the folder of RTGC_LEAK_FINDINGS. It
 * writes two files by turns, so that one is whole whenever the process is killed. */
#ifndef PRELOAD_LEAKS_FILING_H
#define PRELOAD_LEAKS_FILING_H

#include "core/base/settings.h"
#include "preload/findings/records.h"
#include "preload/leaks/stacks.h"

static inline bool filing_is_on(void)
{
    return settings.leak_findings[0];
}

/* As the process starts, and in the child of a fork. */
void filing_begin(void);
/* For the collector. `hidden` may be NULL. False if the file cannot be written, as after a chroot. */
bool filing_write(enum occasion occasion, const struct call_stack *hidden);

#endif
