/* How many witnesses each site is to have, and ordering new ones from the allocator. For the collector. */
#ifndef CORE_TRIAL_SUPPLY_H
#define CORE_TRIAL_SUPPLY_H

#include "core/leaks/dossier.h"

/* For a site that is due to be tried. */
size_t supply_wanted(const struct dossier *dossier);
/* Has some of the site's next blocks placed alone if it is due and lacks witnesses, and otherwise none. */
void supply_order(site_tag site, bool is_due);

#endif
