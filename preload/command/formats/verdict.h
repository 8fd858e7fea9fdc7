/* What `rtgc check` concludes from the analysed findings of a command's processes. */
#ifndef PRELOAD_COMMAND_FORMATS_VERDICT_H
#define PRELOAD_COMMAND_FORMATS_VERDICT_H

#include "preload/command/report/report.h"

#include <stdio.h>

typedef LIST_OF(struct report) report_list;

void verdict_write(FILE *out, const report_list *reports);

#endif
