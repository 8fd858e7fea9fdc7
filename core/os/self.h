/* What every layer may ask about the process that it is in. */
#ifndef CORE_OS_SELF_H
#define CORE_OS_SELF_H

#include "core/base/base.h"

/* As the library starts, and in the child of a fork. */
void self_note_pid(void);
/* Does our state describe another process, as after a fork that ran no handlers? Makes a system call. */
bool self_missed_fork(void);

/* Does a direct read that is in flight still arrive if the process forks and then writes to the same page? For the
 * collector. */
bool self_fork_spares_transfers(void);

/* The program has a seccomp filter of its own, which may kill for any call that it did not foresee. */
bool self_is_sandboxed(void);
void self_set_sandboxed(bool sandboxed);
/* The same, but also if the filter has to allow for the collector, because the program uses typed objects. */
bool self_has_own_filter(void);
void self_note_own_filter(void);

#endif
