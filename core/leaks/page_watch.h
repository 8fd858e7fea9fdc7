/* Learning that pages have been read or written, with no signal and no privilege.
 *
 * The pages are made a mapping of their own, and MADV_COLD clears their accessed bits. The mapping's Referenced line in
 * smaps then counts those that the program, or the kernel for it, has touched. The kernel may pass over a page, as it
 * does one that is shared with a child, so a watch counts only once it has been seen to be cold. */
#ifndef CORE_LEAKS_PAGE_WATCH_H
#define CORE_LEAKS_PAGE_WATCH_H

#include "core/base/base.h"

/* Does all of this work here and now? */
bool page_watch_works(void);

void page_watch_begin(struct range pages);
void page_watch_cool(struct range pages);
void page_watch_end(struct range pages);

/* Receives every mapping that starts below a given address, in order. */
struct touch_visitor {
    void (*visit)(struct touch_visitor *self, struct range mapping, bool touched);
};
bool page_watch_read(uintptr_t below, struct touch_visitor *visitor);

#endif
