/* Libraries that are known to hide pointers. This is the last defence: the other evidence must work without it. */
#ifndef CORE_SITES_ORIGIN_H
#define CORE_SITES_ORIGIN_H

#include "core/sites/sites.h"

/* How the library that the site is in hides pointers, or NULL if it is in none that we know. Uses the code map. */
const char *origin_excuse(const struct site *site);

#endif
