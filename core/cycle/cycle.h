/* The conservative cycle. For the collector's thread. */
#ifndef CORE_CYCLE_CYCLE_H
#define CORE_CYCLE_CYCLE_H

#include "core/trace/plan.h"

/* Runs one of any kind, and tells the pacer what it found. False if it was abandoned. */
bool cycle_run(enum cycle_kind kind);

#endif
