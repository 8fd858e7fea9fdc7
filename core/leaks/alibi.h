/* The search for an alibi: one encoding under which the words of memory refer to a site's witnesses. It reads all the
 * roots and every block, unreachable ones too, since hidden blocks may hold each other. */
#ifndef CORE_LEAKS_ALIBI_H
#define CORE_LEAKS_ALIBI_H

#include "core/leaks/suspect.h"

/* Tries the first MOST_ON_TRIAL sites for which `is_suspect` is true, and shows each to `conclude`. It shows none if
 * the search could not be finished. The marks must be those of a look, and it adds to them. */
void alibi_search(bool (*is_suspect)(site_tag site), void (*conclude)(const struct suspect *suspect));

#endif
