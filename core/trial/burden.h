/* Which sites' garbage is too much to put up with. No other site is convicted. For the collector. */
#ifndef CORE_TRIAL_BURDEN_H
#define CORE_TRIAL_BURDEN_H

#include "core/base/base.h"

/* After a census: sets the standard's `in_question`, and says whether that is too much. */
bool burden_measure(void);
/* Once the sites have been weighed: sets `is_burden` in their censuses. */
void burden_assign(void);

#endif
