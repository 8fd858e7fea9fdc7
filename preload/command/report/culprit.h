/* The frame by which a stack is best known: the innermost that is not an allocator's or the standard library's. */
#ifndef PRELOAD_COMMAND_REPORT_CULPRIT_H
#define PRELOAD_COMMAND_REPORT_CULPRIT_H

#include "preload/command/report/report.h"

/* Does the function of this frame allocate for any caller? */
bool place_is_general(const struct place *place);

/* Printable, such as "parse (request.c:12)". The stack must have been named. */
const char *culprit_text(const struct stack *stack);

#endif
