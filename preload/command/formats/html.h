/* A leak report as one page that loads nothing: page.html, with the report's JSON in it. */
#ifndef PRELOAD_COMMAND_FORMATS_HTML_H
#define PRELOAD_COMMAND_FORMATS_HTML_H

#include "preload/command/report/report.h"

#include <stdio.h>

void html_write(FILE *out, const struct report *report);

#endif
