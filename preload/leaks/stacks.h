/* The distinct call stacks that sampled blocks came from. They are added without a lock, never go, and lie
 * with the heap's metadata. Each frame names its module, so that it can still be told after dlclose, and from
 * whatever is loaded at the same address next. */
#ifndef PRELOAD_LEAKS_STACKS_H
#define PRELOAD_LEAKS_STACKS_H

#include "core/elf/modules.h"

#define STACK_FRAMES 24

/* Stacks that have no frames. */
enum {
    STACK_UNKNOWN, /* before the library's constructor, during a fork, or without libunwind */
    STACK_OURS,    /* allocated by libunwind or for it */
    FIRST_STACK
};

struct call_frame {
    uintptr_t return_address;
    struct module *module; /* NULL for code that is in no file */
};

/* From its module's base. Inside the call, so that addr2line gives its line and not the next. */
static inline uintptr_t call_frame_offset(const struct call_frame *frame)
{
    return frame->return_address - 1 - (frame->module ? frame->module->base : 0);
}

struct call_stack {
    struct call_stack *next_in_bucket;
    _Atomic uint64_t unloads; /* the loader's count when the frames' modules were last seen in place */
    uint32_t account;         /* the collector's: its number in the census, or 0 */
    bool matched, suppressed; /* likewise: whether it has been held against RTGC_LEAK_SUPPRESS, and the result */
    size_t depth;
    struct call_frame frames[];
};

/* Loads libunwind; false if it cannot. Until then every stack is STACK_UNKNOWN. */
bool call_stacks_start(void);

/* The stack of the program's call into this library. */
uint32_t call_stack_of_caller(void);
struct call_stack *call_stack_at(uint32_t number);

#endif
