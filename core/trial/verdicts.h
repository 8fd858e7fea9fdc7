/* Verdicts in words, for the log, the statistics and the leak report. */
#ifndef CORE_TRIAL_VERDICTS_H
#define CORE_TRIAL_VERDICTS_H

#include "core/base/text.h"
#include "core/leaks/dossier.h"

/* For the collector: enters a verdict, and logs it if it is new. `reason` is a constant. Uses the code
 * map. */
void verdict_enter(site_tag site, enum verdict verdict, const char *reason);

/* Such as "convicted: ...". Empty if the site has none. */
struct text verdict_describe(site_tag site);
/* Writes a JSON array of the sites that have one. */
bool verdicts_write_json(int file);

#endif
