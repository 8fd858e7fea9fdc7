/* RTGC_VERIFY's check for plain reads of another stack's locals.
 *
 * Stacks are scanned one at a time, so such a read can carry a reference from one that is still to be scanned to one
 * that has been. No series of those scans is sure to see it. A standstill is, so there is one before the closing scan,
 * and the white objects that it shows are suspects. If the closing scan then finds nothing, they are kept all the same.
 *
 * Most suspects are garbage that a stale word points to. But a stale word stays in its stack. So a suspect is named
 * only if further standstills keep showing it, and show it in a stack that had no copy of it at the first. */
#ifndef PRECISE_API_CHECKING_HANDOFFS_H
#define PRECISE_API_CHECKING_HANDOFFS_H

void handoffs_begin_marking(void);
/* The second follows only a scan that was complete. Either may take the phase back to MARKING. */
void handoffs_before_closing(void);
void handoffs_after_closing(void);

#endif
