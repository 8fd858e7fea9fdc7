/* The search for offsets from a common base, and for pointers that lie a constant distance from their blocks. The base
 * is not known, so no word can be decoded by itself. Instead the values in memory are set in bitmaps, and the pattern
 * that a suspect's witnesses make in the heap is looked for in those. */
#ifndef CORE_LEAKS_OFFSETS_H
#define CORE_LEAKS_OFFSETS_H

#include "core/leaks/suspect.h"

/* After the mappings have been listed. False if there is no memory. Either way offsets_end must follow. */
bool offsets_begin(void);
/* A copy of some of the program's memory, which starts at a word. */
void offsets_scan(struct range copy);
void offsets_judge(struct suspect *suspect);
void offsets_end(void);

#endif
