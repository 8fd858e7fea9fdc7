/* The forms of `rtgc stat`. The sites must have been named, except for a row. */
#ifndef PRELOAD_COMMAND_FORMATS_STATISTICS_H
#define PRELOAD_COMMAND_FORMATS_STATISTICS_H

#include "preload/command/report/report.h"

#include <stdio.h>

void statistics_write_table(FILE *out, const struct report *report);
/* The table with every key. */
void statistics_write_all(FILE *out, const struct report *report);
void statistics_write_heading(FILE *out);
void statistics_write_row(FILE *out, const struct report *report);
void statistics_write_json(FILE *out, const struct report *report);
void statistics_write_prometheus(FILE *out, const struct report *report);

#endif
