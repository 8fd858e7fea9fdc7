/* Starting a program with the library that belongs to this command. */
#ifndef PRELOAD_COMMAND_LAUNCH_H
#define PRELOAD_COMMAND_LAUNCH_H

#include "preload/command/options.h"

/* Sets up our environment for it, and warns if it is of a kind that will not load the library. */
void launch_prepare(const struct options *options);
/* Returns only on failure, after a message, with the exit status for that. */
enum exit_status launch(char **command);

#endif
