/* Names for return addresses, by elfutils. */
#ifndef PRELOAD_COMMAND_REPORT_SYMBOLS_H
#define PRELOAD_COMMAND_REPORT_SYMBOLS_H

#include "preload/command/report/report.h"

/* Separate debug files are looked for here too. */
void symbols_add_folder(const char *folder);

/* Sets the `naming` of each place. It holds until symbols_close. */
void symbols_name_stack(const struct report *report, struct stack *stack);
/* The same with functions only, which is much quicker. */
void symbols_name_functions(const struct report *report, struct stack *stack);
/* Before forget_everything. */
void symbols_close(void);

#endif
