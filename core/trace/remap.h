/* mremap takes one mapping only, and tracking a part of a mapping makes two of it: until the cycle ends, or for good if
 * both get their first pages meanwhile. So a range that would have been one mapping without us is moved piece by piece.
 */
#ifndef CORE_TRACE_REMAP_H
#define CORE_TRACE_REMAP_H

#include "core/base/base.h"

/* The arguments of mremap, in whole pages. */
struct remap {
    struct range from;
    size_t bytes;
    int flags;
    uintptr_t target;
};

/* The kernel refuses any other before it has done anything, or has no need for one mapping. */
bool remap_is_well_formed(const struct remap *remap);

/* These two are for a well-formed call, after tracking_hold_still. */
bool remap_spans_mappings(const struct remap *remap);
/* Gives the address or a negated errno value. False, with nothing done, if the mappings are not alike. */
bool remap_as_one(const struct remap *remap, long *result);

#endif
