/* `rtgc stat`, once or again and again. */
#ifndef PRELOAD_COMMAND_WATCH_H
#define PRELOAD_COMMAND_WATCH_H

#include "preload/command/options.h"

/* Returns the exit status. */
int watch_main(const struct options *options);

#endif
