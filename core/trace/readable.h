/* Pages of the program's that have been found readable, so that a shim need not ask the kernel at each call. A page may
 * be forgotten at any time. All of it is lock-free and async-signal-safe. */
#ifndef CORE_TRACE_READABLE_H
#define CORE_TRACE_READABLE_H

#include "core/base/base.h"

bool readable_is_known(struct range bytes);
void readable_note(struct range bytes);
/* Asks the kernel about the first page that is not known. One page only, since the range may never come again. */
void readable_probe(struct range bytes);
/* Asks about every page that is not known. */
bool readable_check(struct range bytes);
/* Before the pages become unreadable. */
void readable_forget(struct range bytes);

#endif
