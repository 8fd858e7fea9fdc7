/* A leak report as text. */
#ifndef PRELOAD_COMMAND_FORMATS_PLAIN_H
#define PRELOAD_COMMAND_FORMATS_PLAIN_H

#include "preload/command/report/report.h"

#include <stdio.h>

void plain_write(FILE *out, const struct report *report);
/* For RTGC_LEAKS=report. Scripts read its headings and frames, so those lines are as the library prints them, and what
 * the command knows besides stands on lines of its own. */
void plain_write_for_library(FILE *out, const struct report *report);

#endif
