/* Bringing a cycle to its closing pause, and trying again until one holds. For the collector's thread. */
#ifndef CORE_CYCLE_CLOSING_H
#define CORE_CYCLE_CLOSING_H

#include "core/cycle/backend.h"

/* True once a pause has held. From then on, until the sweep is over, what is allocated is fresh. */
bool close_marking(struct plan plan, const struct backend *backend);

#endif
