/* The precise cycle. It runs on the core's collector thread, never at the same time as a conservative one. */
#ifndef PRECISE_API_RUNTIME_CYCLE_H
#define PRECISE_API_RUNTIME_CYCLE_H

#include "core/base/base.h"

/* Runs a cycle if one is due or `forced`. False if there was nothing to do. */
bool precise_cycle_run(bool forced);

#endif
