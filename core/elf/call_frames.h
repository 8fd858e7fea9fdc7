/* How to step out of a function's frame, read from the unwind tables (.eh_frame) of the object that holds the code.
 * This runs inside malloc, so it allocates nothing and makes no system call. Before glibc 2.35 it takes the loader's
 * lock. */
#ifndef CORE_ELF_CALL_FRAMES_H
#define CORE_ELF_CALL_FRAMES_H

#include "core/base/base.h"

/* The frame's top is the caller's stack pointer. The return address lies just under it. */
struct frame_shape {
    bool known;   /* false at the outermost frame, in a signal frame, and where the tables say something unusual */
    bool from_bp; /* the top is `top` bytes above rbp; otherwise above rsp */
    int64_t top;
    int64_t saved_bp; /* the caller's rbp is this far below the top; 0 if it is still in the register */
};

/* Of the frame that has made the call which returns to this address. The calling thread must be inside that call, so
 * that the code cannot be unloaded. */
struct frame_shape frame_shape_at(uintptr_t return_address);

struct loaded_object {
    const char *name;            /* NULL if there is no object */
    const uint8_t *unwind_index; /* NULL if it has no tables */
};

/* The two ways to find the object that holds some code. The first takes no lock
 * but needs glibc 2.35, and is the second where that is missing. */
struct loaded_object loaded_object_at(uintptr_t code);
struct loaded_object loaded_object_by_search(uintptr_t code);

#endif
