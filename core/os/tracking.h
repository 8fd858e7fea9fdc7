/* userfaultfd in asynchronous write-protect mode: the kernel notes each first write to an armed page, with no help from
 * us. core/os/pages.h arms pages and reads the notes. Closing the descriptor ends all tracking. */
#ifndef CORE_OS_TRACKING_H
#define CORE_OS_TRACKING_H

#include "core/base/base.h"

/* A descriptor; -EINVAL if the kernel is too old; another negated errno value if it refuses. */
int tracking_open(void);
/* After the ranges have been removed. */
void tracking_close(int tracker);
/* Returns 0 or a negated errno value. -EPERM means that the range can never be written. */
int tracking_add(int tracker, struct range range);
/* Works in slices, because the program's page faults and mmap calls wait for each. */
void tracking_remove(int tracker, struct range range);
/* Makes every page of a tracked range look written. Before Linux 6.13, a page that leaves tracking through mremap keeps
 * its armed look, whatever is written to it, and would bring that back with it. */
bool tracking_disarm(int tracker, struct range range);

/* Visits those pages of shared memory that are no holes, and fills none. It tries each in a second mapping, where
 * userfaultfd makes a hole unreadable. False if the kernel refuses, as it does for System V and hugetlb memory. */
bool tracking_find_data(struct range pages, struct range_visitor *visitor);

/* Tracking a part of a mapping splits it, and mremap takes one mapping only. Between these calls we split none. For a
 * thread of the program, with its signals blocked. */
void tracking_hold_still(void);
void tracking_carry_on(void);
/* Like tracking_hold_still, but also nothing is tracked until tracking_carry_on. It never waits, and is false instead.
 */
bool tracking_hold_off(void);
/* Can a mapping have been split by us, in this process or before it was forked? */
bool tracking_was_used(void);

#endif
