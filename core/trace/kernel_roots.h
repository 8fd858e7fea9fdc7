/* Pointers that the program has handed to the kernel, and may hold nowhere else.
 *
 * epoll data and io_uring's buffers are read from /proc as each cycle starts, and the shims note what is added since.
 * Pointers in flight in pipes and sockets, and timer and signal values, are pinned by the shims. Both tables are
 * ordinary static data, which the marker finds like any other. Everything that the shims call is lock-free and
 * async-signal-safe. */
#ifndef CORE_TRACE_KERNEL_ROOTS_H
#define CORE_TRACE_KERNEL_ROOTS_H

#include "core/base/base.h"

/* Keeps the block that `value` points into, if any, until as many unpins have come or the program has freed it. */
void kernel_roots_pin(uintptr_t value);
void kernel_roots_unpin(uintptr_t value);
bool kernel_roots_any_pinned(void);

/* Keeps it through the cycle that is running, if one is. */
void kernel_roots_note(uintptr_t value);

/* Call before a thread gets a descriptor table of its own. From then on every thread's is inspected. */
void kernel_roots_expect_more_tables(void);

/* The program uses io_uring or kernel AIO, and a request in flight may hold a pointer that cannot be seen. That stops
 * reclaiming, unless it goes by verdict. */
void kernel_roots_note_ring(void);
bool kernel_roots_have_rings(void);

/* For the collector. `begin` reads the epoll data; false if the cycle cannot go on. `mark` waits until the back end can
 * follow what is stored in a marked cell, and `catch_up` is for each round after that. */
bool kernel_roots_begin(void);
void kernel_roots_mark(void);
void kernel_roots_catch_up(void);
void kernel_roots_end(void);

#endif
