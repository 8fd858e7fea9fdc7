/* The forms of a leak report. Each takes findings that have been analysed. */
#ifndef PRELOAD_COMMAND_FORMATS_FORMATS_H
#define PRELOAD_COMMAND_FORMATS_FORMATS_H

#include "preload/command/report/report.h"

#include <stdio.h>

typedef void (*report_writer)(FILE *out, const struct report *report);

/* NULL if there is no such format. */
report_writer format_named(const char *name);
/* By the file's ending; text if that says nothing. */
report_writer format_for_path(const char *path);

#endif
