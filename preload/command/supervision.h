/* Running the command of `rtgc check` to its end. */
#ifndef PRELOAD_COMMAND_SUPERVISION_H
#define PRELOAD_COMMAND_SUPERVISION_H

#include "core/base/base.h"

struct ending {
    bool was_started;
    int status; /* as a shell gives it; 0 if the command died of being told to stop */
};

/* After `duration`, unless that is zero, or when we are told to stop, the command's processes get a last check and are
 * told to stop. */
struct ending supervise(char **command, nanoseconds duration);

#endif
