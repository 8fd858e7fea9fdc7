/* `rtgc check`. */
#ifndef PRELOAD_COMMAND_CHECK_H
#define PRELOAD_COMMAND_CHECK_H

#include "preload/command/options.h"

/* Returns the exit status. */
int check_main(const struct options *options);

#endif
