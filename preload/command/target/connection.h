/* Connecting to a process's collector: see preload/inquiry/listener.c. */
#ifndef PRELOAD_COMMAND_TARGET_CONNECTION_H
#define PRELOAD_COMMAND_TARGET_CONNECTION_H

#include "preload/command/target/target.h"

/* A socket that does not block. Otherwise -ENOENT if the process does not listen, -EAGAIN if too many others are
 * waiting, or -EPERM if its network namespace cannot be entered. */
int connection_open(const struct target *target);

#endif
