/* Giving named locals their objects' newest addresses. Only the thread that runs on a stack does this to it.
 *
 * Code compares and subtracts pointers that it has derived from one another, as a loop over a vector does. So a local
 * keeps an old address for as long as a register or an unnamed local near it points into the same old cell, or just
 * past it. */
#ifndef PRECISE_API_STACKS_LOCALS_H
#define PRECISE_API_STACKS_LOCALS_H

#include "core/threads/thread.h"
#include "precise-api/stacks/groups.h"

/* Where the code that is about to go on has its registers and locals. */
struct standpoint {
    const rtgc_frame_ *youngest;
    struct range stack;            /* from the lowest live word up */
    const struct thread *answerer; /* if its registers may be in a signal frame */
    struct range registers;        /* any others that are not in `stack` */
};

/* For the youngest group, which it returns. */
struct group locals_update_youngest(const struct standpoint *standpoint);
/* At a handshake. If the stack is short, or the collector has found that it keeps stubs, this is for all groups. */
struct group locals_update(const struct standpoint *standpoint);

#endif
