/* The folder in which the processes of `rtgc check` leave their findings: see preload/leaks/filing.h. */
#ifndef PRELOAD_COMMAND_DROPBOX_H
#define PRELOAD_COMMAND_DROPBOX_H

#include "preload/command/formats/verdict.h"

/* Returns its path. It is removed at exit. */
const char *dropbox_open(void);
/* The latest findings of each process, with the one that leaks most last. */
report_list dropbox_collect(void);

#endif
