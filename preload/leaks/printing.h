/* Printing the last census on standard error: through the rtgc command if that is at hand, and otherwise with the names
 * in the symbol tables. For the collector. */
#ifndef PRELOAD_LEAKS_PRINTING_H
#define PRELOAD_LEAKS_PRINTING_H

#include "preload/findings/records.h"
#include "preload/leaks/stacks.h"

/* At exit it lists every leak; before that, only those that are new or have grown much, if there are any. */
void print_leaks(enum occasion occasion);
void print_hidden_pointer(const struct call_stack *stack);

#endif
