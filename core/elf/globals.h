/* The program's global variables, for reports. For the collector's thread: nothing here asks the loader or allocates.
 */
#ifndef CORE_ELF_GLOBALS_H
#define CORE_ELF_GLOBALS_H

#include "core/base/text.h"

/* Visits the writable segments of the program and of every library but this one. They may be unmapped at any time. */
void globals_visit(struct range_visitor *visitor);

/* Adds " (NAME+OFFSET in FILE)" if the address is a global's, with what there is of that. */
void globals_describe(struct text *text, uintptr_t address);

#endif
