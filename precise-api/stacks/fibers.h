/* A thread's switches between stacks. t/models/fibers.pml is the model.
 *
 * The collector scans fibers in a pass that follows each handshake (fiber_pass.h), so their number does not lengthen
 * it. Until the pass has ended, a thread that answers on a fiber, or switches to one, scans its registers and youngest
 * segment, sets `begun` to the round, and leaves the stack from `owed_from` up to the collector. The return barrier
 * then scans each further segment before the thread can change it. Every word is thus read by one of the two while it
 * still holds what it held at first, and the collector has nothing to validate.
 *
 * A switch that we did not see is found out at the next one. The stack that it left is scanned whole from then on. */
#ifndef PRECISE_API_STACKS_FIBERS_H
#define PRECISE_API_STACKS_FIBERS_H

#include "precise-api/stacks/fiber_table.h"
#include "precise-api/stacks/summary.h"

/* All are NULL until the thread first switches or adds a range. */
struct own_fibers {
    struct fiber *home;
    struct fiber *current; /* NULL on a stack that we do not know */
    struct fiber *left;    /* by the last switch, which may not be complete yet */
};
INTERNAL __thread struct own_fibers own_fibers;

/* Where a thread leaves a stack. */
struct departure {
    uintptr_t sp;
    const struct saved_registers *registers; /* NULL if they are above `sp` */
    bool for_good;
};

/* For a thread that is about to set its stack pointer to `target`. Precise mode must have started. */
void fibers_switch(uintptr_t target, struct departure departure);
/* The record of the stack that the caller is on, which it may have reached unseen. It may be NULL. */
struct fiber *fibers_settle(struct thread *self);

/* For makecontext. `arguments` are those for the registers, and `top_bytes` have the others. True if the function's
 * return is to be reported, as a switch. */
bool fibers_note_context(struct range stack, const struct saved_registers *arguments, size_t top_bytes);

/* Before a fiber in the state `seen` is ended or made anew. The caller may have copied one of its locals to a stack
 * that the closing scan has done with, and the pass would come too late to find it. */
void fibers_abandon(struct fiber *fiber, uint64_t seen);

/* The stack that the caller's frames are on. */
static inline struct range fibers_own_stack(const struct thread *self)
{
    const struct fiber *fiber = own_fibers.current;
    return fiber && fiber->origin != FIBER_HOME ? fiber->stack : self->call_stack;
}

/* Scans the youngest segment of `live`, which is the current fiber's, and returns its group. `summary` is aimed at it.
 */
struct group fibers_begin_scan(struct fiber *fiber, struct summary *summary, struct range live, uint64_t round);

void fibers_after_fork(void);

#endif
