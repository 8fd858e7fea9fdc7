/* RTGC_LEAK_SUPPRESS in leak reports. As in LeakSanitizer, a suppressed block is a root, so what only it points to is
 * not reported either. */
#ifndef PRELOAD_LEAKS_SUPPRESSION_H
#define PRELOAD_LEAKS_SUPPRESSION_H

#include "core/base/base.h"

/* For STEP_MARKED: counts the unreachable blocks that the list names, and marks from them. */
bool suppress_leaks(void);

#endif
