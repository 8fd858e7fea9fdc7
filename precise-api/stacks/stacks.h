/* Scanning every thread's registers and stack (Kliot, Petrank and Steensgaard). t/models/return-barrier.pml is the
 * model, and groups.h says what groups and segments are.
 *
 * At the handshake a thread scans its registers and youngest segment, and puts the return barrier on that group. From
 * then on `scanned_through` in its record names the oldest group that has been scanned. The collector summarises the
 * next segments, or the thread does as it leaves the group; whoever advances the word by compare-and-swap has read them
 * before they changed. Only the owner writes to a stack. fibers.h has what differs on a stack that is not the thread's
 * own. */
#ifndef PRECISE_API_STACKS_STACKS_H
#define PRECISE_API_STACKS_STACKS_H

#include "precise-api/stacks/scan.h"

/* For the collector. `scan` must be static. False if the collector was interrupted. */
bool stacks_scan(const struct stack_scan *scan);

/* The longest that a thread has spent answering since the last call. */
nanoseconds stacks_take_longest_scan(void);

#endif
