/* A leak report in pprof's profile.proto. */
#ifndef PRELOAD_COMMAND_FORMATS_PPROF_H
#define PRELOAD_COMMAND_FORMATS_PPROF_H

#include "preload/command/report/report.h"

#include <stdio.h>

void pprof_write(FILE *out, const struct report *report);

#endif
