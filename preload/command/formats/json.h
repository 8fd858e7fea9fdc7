/* A leak report as JSON. */
#ifndef PRELOAD_COMMAND_FORMATS_JSON_H
#define PRELOAD_COMMAND_FORMATS_JSON_H

#include "preload/command/report/report.h"

#include <stdio.h>

void json_write(FILE *out, const struct report *report);
/* The keys of RTGC_STATS as members of an object, on one line and with no braces. The sites must have been named. */
void json_write_statistics(FILE *out, const struct report *report);

#endif
