/* The search for pointers in a disguise that can be undone word by word: an offset from the word or from its block, a
 * part of the address, a shifted or complemented one, a double, text. Each word is decoded in every way, and a result
 * near a witness is a vote for that encoding at that distance. */
#ifndef CORE_LEAKS_DISGUISES_H
#define CORE_LEAKS_DISGUISES_H

#include "core/leaks/suspect.h"

/* Some of the program's memory, or a copy of it. */
struct haystack {
    struct range copy;
    uintptr_t origin;      /* of the copy, aligned to a word */
    uintptr_t block_start; /* of the cell that it is in; `origin` if there is none */
    bool reachable;
};

/* False if there is no memory. Either way disguises_end must follow. */
bool disguises_begin(struct suspect *suspects, size_t count);
/* A whole address in disguise, in reachable memory, is also marked as a pointer would be. */
void disguises_scan(const struct haystack *haystack);
/* By all that has been scanned so far. */
void disguises_judge(struct suspect *suspect);
void disguises_end(void);

#endif
