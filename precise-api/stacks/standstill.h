/* Under RTGC_VERIFY, a handshake after which no thread goes on until the collector lets all of them. Its scan shows the
 * stacks as they are at one moment.
 *
 *   OPEN --call--> CALLED --all have answered--> FIRM --end--> OPEN
 *                    +--a thread has waited too long--> OPEN */
#ifndef PRECISE_API_STACKS_STANDSTILL_H
#define PRECISE_API_STACKS_STANDSTILL_H

#include "core/threads/thread.h"

/* For the collector, around a scan whose purpose is SCAN_TO_WATCH. The second is false if a thread has gone on. */
void standstill_call(void);
bool standstill_make_firm(void);
void standstill_end(void);

/* For a thread that has done its part of the round, or has found it done. */
void standstill_join(struct thread *self, uint64_t round);

#endif
