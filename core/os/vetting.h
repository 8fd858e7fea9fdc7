/* System calls that a sandbox may kill for.
 *
 * A seccomp filter that was there before exec cannot be read, and systemd's kills the process for a call that it does
 * not list. So the library has two kinds of call. Those that it cannot do without, and that any service may make, go
 * through kernel_call; t/sandboxes/required-calls.t lists them. Every other goes through kernel_try, and has a
 * fallback. */
#ifndef CORE_OS_VETTING_H
#define CORE_OS_VETTING_H

#include "core/os/kernel.h"

#include <linux/filter.h>

/* Makes the call if it is known to be safe, and is -ENOSYS if not. Under a filter, the first call of each number is
 * made by a child process beforehand, so it must have no effect on descriptors or outside its process, and should not
 * come in a pause. */
long vetting_perform(const struct system_call *call);

#define KERNEL_TRY_PADDED(number, a, b, c, d, e, f, ...) \
    vetting_perform(                                     \
        &(const struct system_call){number, {(long)(a), (long)(b), (long)(c), (long)(d), (long)(e), (long)(f)}})
#define kernel_try(...) KERNEL_TRY_PADDED(__VA_ARGS__, 0, 0, 0, 0, 0, 0, 0)

/* Vets calls that will be wanted in a pause or a signal handler, in one child if the filter allows them all. */
void vetting_prepare(const struct system_call *calls, size_t count);

/* For a filter that the program has installed, which can be read. False also if it depends on the call's arguments. */
bool vetting_filter_allows(const struct sock_fprog *program, int number);

#endif
