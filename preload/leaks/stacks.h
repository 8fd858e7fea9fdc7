/* The distinct call stacks that sampled blocks came from. They are added without a lock, never go, and lie
 * with the heap's metadata. Each frame names its module, so that it can still be told after dlclose, and from
 * whatever is loaded at the same address next. */
#ifndef PRELOAD_LEAKS_STACKS_H
#define PRELOAD_LEAKS_STACKS_H

#include "core/elf/modules.h"
#include "core/heap/tags.h"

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

struct leak_tally {
    double bytes, blocks;
    bool estimated;
};

struct call_stack {
    struct call_stack *next_in_bucket;
    struct leak_tally leaked, reported; /* the collector's */
    _Atomic uint64_t unloads;           /* the loader's count when the frames' modules were last seen in place */
    site_tag tag;                       /* the collector's: the tag of one of its leaked blocks */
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
