/* The plain pointers from garbage to garbage. Where blocks are linked by those, only the head of each list or tree need
 * be hidden, and no encoded pointer leads to the witnesses in between. For the collector, after a look. */
#ifndef CORE_LEAKS_LINKS_H
#define CORE_LEAKS_LINKS_H

#include "core/heap/tags.h"

/* More than this are not counted. */
#define MOST_LINKS 2

/* Counts those that start in the garbage of these sites. False if there is no memory. Either way links_end must follow.
 */
bool links_count(bool (*of_site)(site_tag site));
/* How many lead to this cell from others. */
unsigned links_to(struct cell cell);
void links_end(void);

/* By its witnesses: the bytes of these other sites' garbage to which a site's garbage points. */
size_t links_estimate_held(site_tag site, bool (*of_site)(site_tag site));

/* A program cannot link a new block to a real leak, since it has lost the address. So for each of these sites whose new
 * garbage leads to most of its older witnesses, this calls `found`. No garbage may be marked, and none is afterwards.
 */
void links_find_new_to_old(bool (*of_site)(site_tag site), void (*found)(site_tag site));

#endif
