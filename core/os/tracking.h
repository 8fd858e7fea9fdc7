/* userfaultfd in asynchronous write-protect mode: the kernel notes each first write to an armed page, with no help from
 * us. core/os/pages.h arms pages and reads the notes. Closing the descriptor ends all tracking. */
#ifndef CORE_OS_TRACKING_H
#define CORE_OS_TRACKING_H

#include "core/base/base.h"

/* A descriptor; -EINVAL if the kernel is too old; another negated errno value if it refuses. */
int tracking_open(void);
/* Returns 0 or a negated errno value. -EPERM means that the range can never be written. */
int tracking_add(int tracker, struct range range);
/* Works in slices, because the program's page faults and mmap calls wait for each. */
void tracking_remove(int tracker, struct range range);
/* Makes every page of a tracked range look written. Before Linux 6.13, a page that leaves tracking through mremap keeps
 * its armed look, whatever is written to it, and would bring that back with it. */
bool tracking_disarm(int tracker, struct range range);

#endif
