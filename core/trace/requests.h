/* What the shims see of kernel AIO and io_uring. A pointer that is handed to the kernel is pinned until it is seen to
 * come back, and otherwise until the program frees its block. All of it is lock-free and async-signal-safe. */
#ifndef CORE_TRACE_REQUESTS_H
#define CORE_TRACE_REQUESTS_H

#include "core/base/base.h"

#include <linux/aio_abi.h>

/* Before an AIO request is submitted. */
void requests_pin(const struct iocb *control);
/* With the two values of its event, or when the kernel has not taken it. */
void requests_release(uintptr_t control, uint64_t data);

/* After io_uring_register has succeeded with these arguments. */
void requests_note_registration(const long *arguments, long result);

#endif
