/* The library's life in a process: its start, forks, sandboxes and exit. */
#ifndef CORE_PROCESS_PROCESS_H
#define CORE_PROCESS_PROCESS_H

#include "core/base/base.h"

enum process_stage { PROCESS_NEW, PROCESS_WITH_HEAP, PROCESS_WITHOUT_HEAP };
INTERNAL _Atomic enum process_stage process_stage;

/* Runs at the first allocation or as the library loads, whichever is first. It allocates nothing. */
enum process_stage process_start(void);

/* False if the fallback allocator serves instead. */
static inline bool process_has_heap(void)
{
    const enum process_stage stage = load_relaxed(&process_stage);
    return likely(stage == PROCESS_WITH_HEAP) || (stage == PROCESS_NEW && process_start() == PROCESS_WITH_HEAP);
}

/* Registers process_after_fork with libc, once. Handlers run in the child in the order of registration, and any of them
 * may allocate or start a thread, so this must come before every other. */
void process_watch_forks(void);
/* For the child of a fork. */
void process_after_fork(void);

/* The program is about to install a seccomp filter, which may kill for any call that it did not foresee. */
void process_enter_sandbox(void);

/* The program uses typed objects, which cannot do without the collector, so its filters must allow for that. */
struct client;
void process_admit_client(const struct client *client);

#endif
