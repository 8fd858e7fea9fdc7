/* Has the rtgc command print a report, so that debug information is read outside the leaking process. */
#ifndef PRELOAD_LEAKS_RENDERER_H
#define PRELOAD_LEAKS_RENDERER_H

#include "preload/findings/buffer.h"

/* Both are for the collector. The first looks for the command where it is installed or built with this library. */
bool renderer_is_at_hand(void);
/* False if the report has not been printed. */
bool renderer_print(struct buffer *findings);

#endif
