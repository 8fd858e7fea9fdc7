/* The docket: the sites that are on trial now, and so may have witnesses. There is room for few, since each witness
 * takes two of the process's mappings. For the collector. */
#ifndef CORE_LEAKS_DOCKET_H
#define CORE_LEAKS_DOCKET_H

#include "core/heap/tags.h"

#define MOST_ON_TRIAL 48

/* Sets each dossier's `on_trial`. The largest of the sites that are due come first. A suspect keeps its place until
 * its verdict, unless it is no longer due or growing and another wants it. True if a growing site has to wait. */
bool docket_review(bool (*is_due)(site_tag site));

/* After the verdicts: frees the places of the sites that have one and are not due. */
void docket_close(bool (*is_due)(site_tag site));

#endif
