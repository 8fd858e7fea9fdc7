/* Listing the objects that survive a cycle, for rtgc_walk. The collector makes the list, as a vector of pointers, and
 * the thread that asked goes through it in its own time. */
#ifndef PRECISE_API_CHECKING_WALK_H
#define PRECISE_API_CHECKING_WALK_H

#include <rtgc.h>

bool walk_objects(rtgc_visitor *visitor, void *data);
void walk_after_fork(void);

#endif
