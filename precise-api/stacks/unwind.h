/* The return barrier, and leaving frames by a jump. */
#ifndef PRECISE_API_STACKS_UNWIND_H
#define PRECISE_API_STACKS_UNWIND_H

#include "core/base/base.h"

/* Where glibc keeps these registers in a jmp_buf, and its key for scrambling them in the thread's control block. */
enum { SAVED_FRAME_POINTER = 1, SAVED_STACK_POINTER = 6, SAVED_PROGRAM_COUNTER = 7, KEY_IN_CONTROL_BLOCK = 6 };
#define SCRAMBLE_ROTATION 17

static inline uintptr_t unscramble_with(uintptr_t key, uintptr_t word)
{
    return (word >> SCRAMBLE_ROTATION | word << (64 - SCRAMBLE_ROTATION)) ^ key;
}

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
