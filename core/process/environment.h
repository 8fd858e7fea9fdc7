/* Reads the RTGC_ environment variables into `settings`. */
#ifndef CORE_PROCESS_ENVIRONMENT_H
#define CORE_PROCESS_ENVIRONMENT_H

#include "core/base/text.h"

/* Allocates nothing. A bad value or an unknown name gets a message. */
void environment_load(void);
/* Reads one variable's value. Returns what is wrong with it, which is empty if nothing is. */
struct text environment_try(const char *name, const char *value);
/* Is this a setting, and is the value more than a request for its default? */
bool environment_is_definite(const char *name, const char *value);

#endif
