/* The uffd back end: the kernel is the write barrier.
 *
 * A round harvests the pages that were written since the last, arms them again, rescans them and marks on from there.
 * The first finds all the roots dirty, and so does the bulk of the marking. A round during which no thread ran leaves
 * nothing unmarked that is reachable, so the closing pause is simply one more. Whatever is not tracked counts as dirty.
 *
 * A sift reads the heap in any order, so it arms as little as it can, as late as it can.
 */
#ifndef CORE_CYCLE_BACKEND_UFFD_H
#define CORE_CYCLE_BACKEND_UFFD_H

#include "core/cycle/backend.h"

INTERNAL const struct backend uffd_backend;

#endif
