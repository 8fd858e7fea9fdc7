/* RTGC_VERIFY's warnings: pointers to objects that are being reclaimed, in places where the collector does not look. A
 * stale pointer is no error unless it is used, so each place gets one warning and the program goes on. */
#ifndef PRECISE_API_CHECKING_STRAYS_H
#define PRECISE_API_CHECKING_STRAYS_H

#include "core/base/text.h"
#include "precise-api/heap/slab.h"

void describe_place(struct text *text, struct object holder, uintptr_t slot);
void describe_root(struct text *text, uintptr_t slot);

/* For a word of a live object that the collector does not take for this reference. */
void strays_check_word(struct object holder, uintptr_t slot);
/* For what a live object's trace function reports. */
void strays_check_reported(struct object holder, uintptr_t address);
/* For an object that has gone from one stack to another unseen. False if it is none of the program's. */
bool strays_warn_of_handoff(uintptr_t start);
/* Globals, thread-local variables, malloc blocks and the program's own mappings. */
void strays_check_memory(void);
/* False if the collector was interrupted. */
bool strays_check_locals(void);

#endif
