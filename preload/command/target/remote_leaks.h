/* The leaks of a process that has no collector's thread, found from outside. It takes about a second. */
#ifndef PRELOAD_COMMAND_TARGET_REMOTE_LEAKS_H
#define PRELOAD_COMMAND_TARGET_REMOTE_LEAKS_H

#include "preload/command/target/peek.h"

/* Writes what the collector would, from the moments on. */
void remote_leaks_write(const struct peek *peek, struct sink *sink);

#endif
