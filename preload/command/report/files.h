/* Finding the file that a process has loaded. It may be in a container, or have been replaced by an upgrade. */
#ifndef PRELOAD_COMMAND_REPORT_FILES_H
#define PRELOAD_COMMAND_REPORT_FILES_H

#include "preload/command/report/report.h"

/* A path by which the command can open it, or NULL: another build would give wrong names. */
const char *file_of_place(const struct report *report, const struct place *place);

#endif
