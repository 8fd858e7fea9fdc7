/* Figures for people to read, and other programs' strings made harmless. */
#ifndef PRELOAD_COMMAND_BASE_WORDING_H
#define PRELOAD_COMMAND_BASE_WORDING_H

#include "core/base/base.h"

#include <stdio.h>

/* Such as "1.5 MiB", "2.0 ms" and "3 sites". */
const char *size_text(double bytes);
const char *time_text(nanoseconds time);
const char *count_text(double count, const char *noun);
const char *rate_text(double bytes, nanoseconds time);

/* Valid UTF-8 with nothing in it that a terminal would act on. What is left out is written as \u001b is. */
const char *printable(const char *string);
/* With its quotes; `null` for NULL. It is also safe inside an HTML script element. */
void put_json_string(FILE *out, const char *string);

#endif
