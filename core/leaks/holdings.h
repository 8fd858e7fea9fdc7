/* What garbage holds. After a look the marks show what the program can reach. This goes on to mark what the blocks
 * that must stay can reach, and chooses the next sift's candidates from the rest. */
#ifndef CORE_LEAKS_HOLDINGS_H
#define CORE_LEAKS_HOLDINGS_H

#include "core/base/base.h"

/* Returns the bytes that it has condemned. With `credits` it updates the dossiers' `lent_bytes` and `held_bytes`. A
 * site is large if it has `large_from` bytes of garbage. The spared blocks of a site protect up to `protects` bytes. */
size_t holdings_trace(size_t large_from, size_t protects, bool credits);

#endif
