/* Scanning every thread's registers and stack (Kliot, Petrank and Steensgaard). t/models/return-barrier.pml is the
 * model.
 *
 * The RTGC_FRAME records of one machine frame are a group. A group's segment of the stack runs from the end of the next
 * younger group's machine frame to the end of its own, so unannotated functions are scanned with the group that called
 * them. At the handshake a thread scans its registers and youngest segment, and puts the return barrier on that group.
 * From then on `scanned_through` in its record names the oldest group that has been scanned. The collector summarises
 * the next segments, or the thread does as it leaves the group; whoever advances the word by compare-and-swap has read
 * them before they changed. Only the owner writes to a stack. */
#ifndef PRECISE_API_COLLECTOR_STACKS_H
#define PRECISE_API_COLLECTOR_STACKS_H

#include "core/base/base.h"

/* Each function may run on any thread, in a signal handler, and a little after the scan has ended. */
struct stack_scan {
    void (*found)(uintptr_t word);   /* a word that points into the heap, and may be anything */
    void (*run)(struct range cells); /* cells that a thread has been granted and has not used; may be NULL */
    void (*cloned)(void);            /* a thread is in the fast copy of an RTGC_CLONED; may be NULL */
    bool skips_named;                /* leaves out the locals that RTGC_FRAME names */
};

/* For the collector. `scan` must be static. False if the collector was interrupted. */
bool stacks_scan(const struct stack_scan *scan);

/* The longest that a thread has spent answering since the last call. */
nanoseconds stacks_take_longest_scan(void);

struct jump {
    uintptr_t stack_pointer, frame_pointer; /* the target's */
    struct range inner;                     /* of the thread's own stack, but to be taken for another one */
    struct range left;                      /* what is certain never to be resumed */
    bool to_own;
};

/* For a thread that is about to jump: leaves the frames in between. */
void stacks_unwind(const struct jump *jump);
/* For one that is about to jump within its own stack: leaves the RTGC_CLONED bodies that it has entered since the
 * setjmp. `guard_then` is the low half of `cloned` as it was then. If it is anything else, nothing happens. */
void stacks_leave_clones(uint32_t guard_then);

#endif
