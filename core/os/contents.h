/* Which pages of a mapping may hold data.
 *
 * A page that is not in the page tables need not be empty: fork copies no entries for shared mappings, and the kernel
 * may have dropped, written back or swapped the page. Nor can every absent page be read, which would fill the holes of
 * sparse memory and fetch whole databases. So a page is passed over only if the kernel says that it is a hole. Pages
 * that are in doubt are read, up to an allowance, and beyond that the search fails. */
#ifndef CORE_OS_CONTENTS_H
#define CORE_OS_CONTENTS_H

#include "core/os/mappings.h"

enum contents_effort {
    CONTENTS_ALL,
    CONTENTS_AT_HAND, /* for an estimate: leaves out the shared pages that are in doubt */
};

/* One look at the mappings of the last mappings_read. Set `effort` and leave the rest zero. */
struct contents_search {
    enum contents_effort effort;
    const char *obstacle;   /* why the search failed, if every later one would too */
    size_t fetched, filled; /* bytes in doubt that were read: those that take no memory for good, and those that may */
    bool measured, trusted_shared_residence, trusted_private_residence;
};

/* Visits those pages of `part`, which lies in the mapping. False if some may have been missed. */
bool contents_find(struct contents_search *search, const struct mapping *mapping, struct range part,
                   struct range_visitor *visitor);
/* Would CONTENTS_AT_HAND find this page of a shared mapping? */
bool contents_are_at_hand(const struct mapping *mapping, uintptr_t page);
/* After the last of those calls. False if pages may have been missed because they were swapped out meanwhile. */
bool contents_confirm(const struct contents_search *search);

#endif
