/* Writes the parts of the process's findings, in the order that records.h gives. For the collector. */
#ifndef PRELOAD_LEAKS_STATEMENT_H
#define PRELOAD_LEAKS_STATEMENT_H

#include "preload/findings/records.h"
#include "preload/leaks/stacks.h"

/* The process, its statistics and its verdicts. */
void statement_begin(struct sink *sink, enum occasion occasion, nanoseconds age);
void statement_add_hidden(struct sink *sink, const struct call_stack *stack);
/* The history, and the last census. */
void statement_add_leaks(struct sink *sink);
/* False if any of it could not be written. */
bool statement_end(struct sink *sink);

#endif
