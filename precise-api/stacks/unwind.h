/* The return barrier, and leaving frames by a jump. */
#ifndef PRECISE_API_STACKS_UNWIND_H
#define PRECISE_API_STACKS_UNWIND_H

#include "core/base/base.h"

struct jump {
    uintptr_t stack_pointer, frame_pointer; /* the target's */
    struct range own;                       /* the thread's stack, or its fiber's */
    struct range inner;                     /* of that stack, but to be taken for another one */
    struct range left;                      /* what is certain never to be resumed */
    bool to_own;
};

/* For a thread that is about to jump: leaves the frames in between. */
void unwind_frames(const struct jump *jump);
/* For one that is about to jump within its own stack: leaves the RTGC_CLONED bodies that it has entered since the
 * setjmp. `guard_then` is the low half of `cloned` as it was then. If it is anything else, nothing happens. */
void unwind_clones(const struct jump *jump, uint32_t guard_then);

#endif
