/* Walking the calling thread's stack with libunwind, which is opened privately and only for leak reports. */
#ifndef PRELOAD_LEAKS_UNWIND_H
#define PRELOAD_LEAKS_UNWIND_H

#include "core/base/base.h"

#define CALLEE_SAVED_REGISTERS 6

/* False if libunwind cannot be had. It may allocate. */
bool unwind_load(void);
/* True on the thread on which libunwind is starting up. */
INTERNAL __thread bool unwind_is_starting;

/* Stores return addresses, innermost first, and counts them. `unloads` is the loader's present count. It may allocate.
 */
size_t unwind_stack(uintptr_t *addresses, size_t most, uint64_t unloads);

/* What the caller of a function has, at the call. */
struct caller_state {
    uintptr_t sp;
    uintptr_t registers[CALLEE_SAVED_REGISTERS];
};
/* False if the thread is not inside `function`. */
bool unwind_to_caller_of(uintptr_t function, struct caller_state *state);

#endif
