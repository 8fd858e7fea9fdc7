/* The fork back end: the pause only takes a snapshot, a child process that marks its copy of the heap at leisure and
 * sends the marks back through a pipe. What a snapshot lacks or goes on sharing with the program is read during the
 * pause. */
#ifndef CORE_CYCLE_BACKEND_FORK_H
#define CORE_CYCLE_BACKEND_FORK_H

#include "core/cycle/backend.h"

INTERNAL const struct backend fork_backend;

/* For the shim of madvise: a snapshot will not have these pages. */
void fork_backend_exclude(struct range range);
/* For the shim of mremap: might a snapshot lack some of these? */
bool fork_backend_excludes(struct range range);

#endif
