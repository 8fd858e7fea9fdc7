/* The file for RTGC_LEAK_ONLY, which names the sites that were convicted. */
#ifndef PRELOAD_COMMAND_FORMATS_ONLY_LIST_H
#define PRELOAD_COMMAND_FORMATS_ONLY_LIST_H

#include "preload/command/formats/verdict.h"

#include <stdio.h>

/* Returns the number of sites that it names. */
size_t only_list_write(FILE *out, const report_list *reports);

#endif
