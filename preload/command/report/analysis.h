/* Makes findings ready to be shown: names them, applies suppressions, and puts the root causes first. */
#ifndef PRELOAD_COMMAND_REPORT_ANALYSIS_H
#define PRELOAD_COMMAND_REPORT_ANALYSIS_H

#include "preload/command/report/report.h"

/* The list of suppressions is LIST_SUPPRESS of core/sites/lists.h. */
void analyse(struct report *report);

static inline bool finding_is_root_cause(const struct finding *entry)
{
    return entry->direct.blocks >= 0.5;
}

static inline double finding_reclaimed(const struct finding *entry)
{
    return entry->site ? (double)entry->site->record.reclaimed : 0;
}

#endif
