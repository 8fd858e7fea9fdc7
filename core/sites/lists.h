/* The user's lists of sites, in the format of LeakSanitizer's suppressions: lines of leak:PATTERN. */
#ifndef CORE_SITES_LISTS_H
#define CORE_SITES_LISTS_H

#include "core/base/text.h"

enum list { LIST_ONLY, LIST_SUPPRESS, LISTS };

/* Reads the files that the settings name. False, after a message, if one cannot be read or makes no sense. */
bool lists_load(void);
/* The same for one file, with no message. */
bool list_read(enum list list, const char *path, struct text *problem);
bool list_is_given(enum list list);
/* Does a pattern match a frame's file or function? Either may be NULL. */
bool list_matches(enum list list, const char *path, const char *function);

/* A pattern matches anywhere in the name, unless it starts with ^ or ends with $. A * matches any text. */
bool pattern_matches(const char *pattern, const char *name);

#endif
