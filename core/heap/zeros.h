/* Clearing and copying that write only to the pages that need it, so that an untouched page does not become resident.
 */
#ifndef CORE_HEAP_ZEROS_H
#define CORE_HEAP_ZEROS_H

#include "core/base/base.h"

/* Both take ranges that begin and end on multiples of 16. */
void clear_sparingly(struct range bytes);
/* To memory that holds only zeros. */
void copy_sparingly(struct range from, uintptr_t to);

#endif
